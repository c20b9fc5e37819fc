#include "config/values.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "config/words.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kLongestName = 256;
constexpr size_t kLongestMqttText = 1024;
constexpr size_t kLongestHost = 253;
constexpr size_t kMostAllowed = 10000;

/// The C0 and C1 controls and the non-characters, in valid UTF-8.
bool has_control_character(std::string_view text) {
  for (size_t at = 0; at < text.size(); ++at) {
    const auto byte = [&](size_t ahead) { return at + ahead < text.size() ? uint8_t(text[at + ahead]) : 0; };
    const bool control = byte(0) < 0x20 || byte(0) == 0x7F || (byte(0) == 0xC2 && byte(1) < 0xA0);
    const bool fdd0_to_fdef = byte(0) == 0xEF && byte(1) == 0xB7 && byte(2) >= 0x90 && byte(2) <= 0xAF;
    const bool plane_end = (byte(0) == 0xEF && byte(1) == 0xBF && byte(2) >= 0xBE) ||
                           (byte(0) >= 0xF0 && (byte(1) & 0x0F) == 0x0F && byte(2) == 0xBF && byte(3) >= 0xBE);
    if (control || fdd0_to_fdef || plane_end) return true;
  }
  return false;
}

std::optional<std::string> name_mistake(const std::string& name) {
  if (name.size() > kLongestName) return fmt::format("is longer than {} bytes, the limit", kLongestName);
  if (const size_t at = name.find_first_of("/+#"); at != std::string::npos) {
    return fmt::format(R"(holds "{}", which has a meaning in MQTT topics; use "-" or "_")", name[at]);
  }
  if (name.starts_with('$')) return "starts with \"$\", which brokers reserve; take it out";
  if (name == "gateway" || name == "bus") return "is taken by the gateway's own topics; choose another";
  return std::nullopt;
}

bool only_of(std::string_view text, std::string_view allowed) {
  return text.find_first_not_of(allowed) == std::string_view::npos;
}

constexpr std::string_view kHostCharacters = "abcdefghijklmnopqrstuvwxyz0123456789.-_";

std::optional<Millis> read_millis(const Field& field, Millis least, Millis most) {
  const auto count = field.whole(least.count(), most.count());
  return count ? std::optional(Millis(*count)) : std::nullopt;
}

}  // namespace

std::string Names::read(Section& section, std::string_view example) {
  const Field field = section.required("name", example);
  auto name = read_mqtt_text(field);
  if (!name) return {};
  if (const auto mistake = name_mistake(*name)) {
    field.mistake(fmt::format("{} {}", quote(*name), *mistake));
  } else if (const auto [first, is_new] = first_uses_.emplace(*name, section.field().mention()); !is_new) {
    field.mistake(fmt::format("duplicate name {}, which {} has too; rename one", quote(*name), first->second));
  }
  return std::move(*name);
}

std::optional<std::string> read_mqtt_text(const Field& field) {
  auto text = field.filled_text();
  if (!text) return std::nullopt;
  if (text->size() > kLongestMqttText) {
    field.mistake(fmt::format("is longer than {} bytes, the limit", kLongestMqttText));
  } else if (has_control_character(*text)) {
    field.mistake("holds a control character; take it out");
  } else {
    return text;
  }
  return std::nullopt;
}

std::optional<std::string> read_topic(const Field& field) {
  auto topic = read_mqtt_text(field);
  if (!topic) return std::nullopt;
  if (topic->find_first_of("+#") != std::string::npos || topic->starts_with('$')) {
    field.mistake(fmt::format("{} holds a wildcard (+ or #) or starts with $; take that out", quote(*topic)));
  } else if (topic->starts_with('/') || topic->ends_with('/') || topic->find("//") != std::string::npos) {
    field.mistake(fmt::format("{} has an empty level; take out the extra \"/\"", quote(*topic)));
  } else {
    return topic;
  }
  return std::nullopt;
}

Expected<std::string> parse_host(std::string_view text) {
  if (text.starts_with('[') && text.ends_with(']')) text = text.substr(1, text.size() - 2);
  if (const auto address = IpAddress::parse(text)) return address->text();
  if (const size_t percent = text.find('%'); percent != std::string_view::npos) {
    const auto address = IpAddress::parse(text.substr(0, percent));
    const std::string zone(text.substr(percent + 1));
    if (address && !address->is_v4() && !zone.empty() && only_of(to_lower(zone), kHostCharacters)) {
      return address->text() + '%' + zone;
    }
  }
  std::string name = to_lower(text);
  // The resolver would read 192.168.001.010 as octal, and dial another machine.
  if (!name.empty() && only_of(name, "0123456789.")) {
    return failure("is not an IP address; write four numbers from 0 to 255, without leading zeros");
  }
  if (name.empty() || name.size() > kLongestHost || !only_of(name, kHostCharacters) || name.starts_with('.') ||
      name.find("..") != std::string::npos) {
    return failure("is not a host name or an IP address; use only ASCII letters, digits, \"-\" and \".\"");
  }
  return name;
}

Expected<HostAndPort> parse_host_and_port(std::string_view text, uint16_t default_port) {
  uint16_t port = default_port;
  const size_t colon = text.rfind(':');
  if (colon != std::string_view::npos && (colon == text.find(':') || text[colon - 1] == ']')) {
    const char* end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data() + colon + 1, end, port);
    if (error != std::errc() || stop != end || port == 0) return failure("has a bad port; use one from 1 to 65535");
    text = text.substr(0, colon);
  }
  return parse_host(text).map([&](std::string host) { return HostAndPort{std::move(host), port}; });
}

std::optional<std::string> read_host(const Field& field) {
  const auto text = field.filled_text();
  if (!text) return std::nullopt;
  auto host = parse_host(trim(*text));
  if (host) return std::move(*host);
  if (const auto both = parse_host_and_port(trim(*text), 0)) {
    field.mistake(
        fmt::format(R"(the port has a key of its own; write "host": "{}", "port": {})", both->host, both->port));
  } else {
    field.mistake(fmt::format("{} {}", quote(*text), host.error()));
  }
  return std::nullopt;
}

std::optional<IpAddress> read_ip_address(const Field& field) {
  const auto text = field.text();
  if (!text) return std::nullopt;
  const auto host = parse_host(trim(*text));
  const auto address = host ? IpAddress::parse(*host == "localhost" ? "127.0.0.1" : *host) : std::nullopt;
  if (!address) field.mistake(fmt::format("{} is not an IP address; write one, without a port", quote(*text)));
  return address;
}

std::optional<std::string> read_bind(const Field& field) {
  const auto address = read_ip_address(field);
  return address ? std::optional(address->text()) : std::nullopt;
}

std::optional<uint16_t> read_port(const Field& field) { return field.whole<uint16_t>(1); }

std::optional<Parity> read_parity(const Field& field) {
  const std::string text = field.is(Node::Type::string) ? field.text().value_or("") : "";
  for (size_t index = 0; index < kParityWords.size(); ++index) {
    if (equal_ignoring_case(text, kParityWords[index].substr(0, 1))) return static_cast<Parity>(index);
  }
  return field.choice<Parity>(kParityWords);
}

std::vector<IpRange> read_allow(const Field& field) {
  std::vector<IpRange> ranges;
  for (const Field& item : field.items(kMostAllowed)) {
    const auto text = item.text();
    if (!text) continue;
    if (const auto range = IpRange::parse(trim(*text))) {
      ranges.push_back(*range);
    } else {
      item.mistake(fmt::format("{} is not an IP address or a range; write it like 192.0.2.0/24", quote(*text)));
    }
  }
  return ranges;
}

std::optional<Millis> read_poll(const Field& field) { return read_millis(field, 1ms, 24h); }
std::optional<Millis> read_timeout(const Field& field) { return read_millis(field, 1ms, 1min); }
std::optional<Millis> read_gap(const Field& field) { return read_millis(field, 0ms, 1min); }

std::optional<uint32_t> read_baud(const Field& field) { return field.whole<uint32_t>(300, 921600); }

std::optional<Framing> read_serial_framing(const Field& field) {
  const auto framing = field.choice<Framing>(kFramingWords);
  if (framing != Framing::tcp) return framing;
  field.mistake(R"(a serial line has no TCP frames; use "rtu" or "ascii")");
  return std::nullopt;
}

std::optional<std::string> data_bits_mistake(int data_bits, Framing framing) {
  const bool ascii = framing == Framing::ascii;
  if (data_bits >= (ascii ? 7 : 8)) return std::nullopt;
  return fmt::format(R"(Modbus {} data bits; change the bus's "data_bits")",
                     ascii ? "ASCII needs 7 or 8" : "RTU needs 8");
}

std::optional<std::string> unit_id_mistake(int unit_id, Framing framing) {
  const int least = framing == Framing::tcp ? 0 : 1;
  if (unit_id >= least && unit_id <= 255) return std::nullopt;
  if (unit_id == 0) return "unit id 0 is the broadcast on RTU and ASCII, which nothing answers; use 1 to 255";
  return fmt::format("there is no unit id {}; use {} to 255", unit_id, least);
}

std::optional<uint8_t> read_unit_id(const Field& field, Framing framing) {
  const auto unit_id = field.whole<uint8_t>(0);
  if (const auto mistake = unit_id ? unit_id_mistake(*unit_id, framing) : std::nullopt) field.mistake(*mistake);
  return unit_id;
}

}  // namespace io2mqtt::config

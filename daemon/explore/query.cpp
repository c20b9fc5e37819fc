#include "explore/query.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <set>

#include "config/values.hpp"
#include "config/words.hpp"
#include "device/values/value.hpp"
#include "util/json.hpp"
#include "util/serial_ports.hpp"
#include "util/text.hpp"

namespace io2mqtt::explore {
namespace {

/// A /16 of IPv4.
constexpr int kMostHostBits = 16;
constexpr size_t kLongestList = 32;

template <class Enum, size_t N>
Expected<Enum> parse_word(std::string_view what, std::string_view text, const std::array<std::string_view, N>& words) {
  for (size_t index = 0; index < N; ++index) {
    if (equal_ignoring_case(text, words[index])) return static_cast<Enum>(index);
  }
  return failure(fmt::format("there is no {} {}; use one of {}", what, quote(text), fmt::join(words, ", ")));
}

std::optional<int> parse_unit(std::string_view text) {
  text = trim(text);
  int number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size() || number < 1 || number > 255) return std::nullopt;
  return number;
}

/// Reads the keys of a request's body, and keeps the first mistake.
class Keys {
 public:
  explicit Keys(const Json& object) : object_(object) {}

  template <class T>
  std::optional<T> take(Expected<T> parsed) {
    if (parsed) return std::move(*parsed);
    refuse(parsed.error());
    return std::nullopt;
  }

  template <class T>
  std::optional<T> whole(const char* key, int64_t least, int64_t most, const Json* value = nullptr) {
    if (value == nullptr) value = find(key);
    if (value == nullptr) return std::nullopt;
    if (value->is_number_integer() && value->get<int64_t>() >= least && value->get<int64_t>() <= most) {
      return static_cast<T>(value->get<int64_t>());
    }
    refuse(fmt::format("\"{}\" must be a whole number from {} to {}", key, least, most));
    return std::nullopt;
  }

  std::optional<std::string> text(const char* key, const Json* value = nullptr) {
    if (value == nullptr) value = find(key);
    if (value == nullptr) return std::nullopt;
    if (value->is_string() && value->get<std::string>().find('\0') == std::string::npos) {
      return value->get<std::string>();
    }
    refuse(fmt::format("\"{}\" must be text", key));
    return std::nullopt;
  }

  std::vector<const Json*> items(const char* key) {
    const Json* list = find(key);
    std::vector<const Json*> found;
    if (list != nullptr && list->is_array() && list->size() <= kLongestList) {
      for (const Json& item : *list) found.push_back(&item);
    } else if (list != nullptr) {
      refuse(fmt::format("\"{}\" must be a list of at most {}", key, kLongestList));
    }
    return found;
  }

  const Json* find(const char* key) {
    known_.emplace_back(key);
    const auto found = object_.find(key);
    return found == object_.end() ? nullptr : &*found;
  }

  void refuse(std::string mistake) {
    if (!mistake_) mistake_ = std::move(mistake);
  }

  std::optional<std::string> finish() {
    for (const auto& item : object_.items()) {
      if (std::ranges::count(known_, item.key()) > 0) continue;
      refuse(fmt::format("unknown key {}{}", quote(item.key()), did_you_mean(item.key(), known_)));
    }
    return mistake_;
  }

 private:
  const Json& object_;
  std::vector<std::string> known_;
  std::optional<std::string> mistake_;
};

void read_place(Keys& keys, Query& query) {
  query.module = keys.text("module").value_or("");
  query.bus = keys.text("bus").value_or("");
  query.device = keys.text("device").value_or("");
  query.port = keys.whole<uint16_t>("port", 1, 65535).value_or(query.port);
  if (const auto host = keys.text("host")) {
    const auto named = [&](const std::string& why) { return quote(*host) + " " + why; };
    if (const auto address = keys.take(config::parse_host_and_port(*host, query.port).map_error(named))) {
      query.host = address->host;
      query.port = address->port;
    }
  }
  if (const auto range = keys.text("range")) query.range = keys.take(parse_range(*range));
  const std::array given{!query.module.empty(), !query.bus.empty(), !query.device.empty(), !query.host.empty(),
                         query.range.has_value()};
  if (std::ranges::count(given, true) != 1) keys.refuse(R"(give one of "module", "bus", "device", "host" and "range")");
}

void read_line(Keys& keys, Query& query) {
  Unit& unit = query.unit;
  const auto unit_id = keys.whole<uint8_t>("unit_id", 0, 255);
  query.has_unit_id = unit_id.has_value();
  unit.id = unit_id.value_or(unit.id);
  unit.timeout = keys.whole<Millis>("timeout_ms", 1, 60000);
  unit.baud = keys.whole<uint32_t>("baud", 300, 921600);
  unit.stop_bits = keys.whole<uint8_t>("stop_bits", 1, 2);
  query.data_bits = keys.whole<uint8_t>("data_bits", 7, 8);
  if (const auto parity = keys.text("parity")) unit.parity = keys.take(parse_parity(*parity));
  if (const auto framing = keys.text("framing")) {
    unit.framing = keys.take(parse_word<Framing>("framing", *framing, config::kFramingWords));
  }
  if (const Json* echo = keys.find("echo")) {
    if (!echo->is_boolean()) keys.refuse("\"echo\" must be true or false");
    query.echo = *echo == true;
  }
  for (const Json* baud : keys.items("bauds")) {
    query.bauds.push_back(keys.whole<uint32_t>("bauds", 300, 921600, baud).value_or(0));
  }
  for (const Json* parity : keys.items("parities")) {
    query.parities.push_back(keys.take(parse_parity(keys.text("parities", parity).value_or(""))).value_or(Parity()));
  }
  if (const auto units = keys.text("units")) query.units = keys.take(parse_units(*units)).value_or(query.units);
}

void read_block(Keys& keys, Query& query) {
  const std::string table = keys.text("table").value_or("holding");
  const Json* address = keys.find("address");
  const std::string first = address != nullptr && address->is_string()
                                ? address->get<std::string>()
                                : std::to_string(keys.whole<int>("address", 0, 65535).value_or(0));
  const int count = keys.whole<int>("count", 1, ReadLimits::kMostBits).value_or(1);
  query.block = keys.take(parse_block(table, first, count)).value_or(query.block);
}

}  // namespace

Expected<IpRange> parse_range(std::string_view text) {
  const auto range = IpRange::parse(text);
  if (!range) return failure(fmt::format("{} is not a range; write it like 192.0.2.0/24", quote(text)));
  if (range->prefix < 128 - kMostHostBits) {
    return failure(fmt::format("{} has more than 65536 addresses, the limit; scan a /{} or a smaller range",
                               range->text(), (range->first.is_v4() ? 32 : 128) - kMostHostBits));
  }
  return *range;
}

Expected<std::vector<uint8_t>> parse_units(std::string_view text) {
  std::set<uint8_t> units;
  for (size_t begin = 0; begin <= text.size();) {
    const std::string_view part = text.substr(begin, text.find(',', begin) - begin);
    const size_t dash = part.find('-');
    const auto first = parse_unit(part.substr(0, dash));
    const auto last = dash == std::string_view::npos ? first : parse_unit(part.substr(dash + 1));
    if (!first || !last || *last < *first) {
      return failure(fmt::format("{} is no list of unit ids from 1 to 255; write it like 1-10,247", quote(text)));
    }
    for (int unit = *first; unit <= *last; ++unit) units.insert(static_cast<uint8_t>(unit));
    begin += part.size() + 1;
  }
  return std::vector(units.begin(), units.end());
}

Expected<Parity> parse_parity(std::string_view text) {
  for (const std::string_view word : config::kParityWords) {
    if (equal_ignoring_case(text, word.substr(0, 1))) text = word;
  }
  return parse_word<Parity>("parity", text, config::kParityWords);
}

Expected<Block> parse_block(std::string_view table, std::string_view address, int count) {
  const auto found = parse_word<Table>("table", table, config::kTableWords);
  if (!found) return failure(found.error());
  const auto first = as_number(whole_from_text(address));
  if (!first || *first < 0 || *first > 65535) {
    return failure(
        fmt::format("{} is no address; use 0 to 65535, or 0x0 to 0xFFFF. What a manual calls 40001 or "
                    "400001 is holding 0",
                    quote(address)));
  }
  const int most = holds_bits(*found) ? ReadLimits::kMostBits : ReadLimits().max_read;
  if (count < 1 || count > most) return failure(fmt::format("one request reads 1 to {} of this table", most));
  if (*first + count > 65536) return failure("the count goes past address 65535, the last");
  return Block{*found, static_cast<uint16_t>(*first), static_cast<uint16_t>(count)};
}

std::optional<std::string> mistake_in(const Query& query) {
  const Unit& unit = query.unit;
  if (query.is_serial() && unit.framing == Framing::tcp) return "a serial line has no TCP frames; use rtu or ascii";
  if (!query.is_serial() && (unit.baud || unit.parity || unit.stop_bits || query.data_bits || query.echo ||
                             !query.bauds.empty() || !query.parities.empty() || !query.units.empty())) {
    return "line settings and lists of unit ids are for a serial port, such as /dev/ttyUSB0";
  }
  if (query.data_bits == 7 && unit.framing != Framing::ascii) return "only ASCII frames fit into 7 data bits";
  return config::unit_id_mistake(unit.id, unit.framing.value_or(query.is_serial() ? Framing::rtu : Framing::tcp));
}

Expected<Query> parse_query(std::string_view json) {
  // Nothing deeper than a list in the object is kept, since copying a deep value could overflow the stack.
  const auto is_shallow = [](int depth, Json::parse_event_t /*event*/, Json& /*value*/) { return depth <= 2; };
  const Json object = Json::parse(json, is_shallow, false);
  if (!object.is_object()) return failure(R"(the body must be a JSON object, such as {"module": "pump-house"})");
  Keys keys(object);
  Query query;
  read_place(keys, query);
  read_line(keys, query);
  read_block(keys, query);
  if (auto mistake = keys.finish()) return failure(std::move(*mistake));
  if (!query.device.empty() && !is_serial_port(query.device)) {
    return failure(quote(query.device) + " is not a serial port of the gateway's machine");
  }
  return query;
}

std::string query_json(const Query& query) {
  const Unit& unit = query.unit;
  Json json{{"port", query.port},
            {"table", config::word_for(config::kTableWords, query.block.table)},
            {"address", query.block.address},
            {"count", query.block.count}};
  if (query.has_unit_id) json["unit_id"] = unit.id;
  if (!query.module.empty()) json["module"] = query.module;
  if (!query.bus.empty()) json["bus"] = query.bus;
  if (!query.device.empty()) json["device"] = query.device;
  if (!query.host.empty()) json["host"] = query.host;
  if (query.range) json["range"] = query.range->text();
  if (unit.framing) json["framing"] = config::word_for(config::kFramingWords, *unit.framing);
  if (unit.timeout) json["timeout_ms"] = unit.timeout->count();
  if (unit.baud) json["baud"] = *unit.baud;
  if (unit.parity) json["parity"] = config::word_for(config::kParityWords, *unit.parity);
  if (unit.stop_bits) json["stop_bits"] = *unit.stop_bits;
  return to_text(json);
}

}  // namespace io2mqtt::explore

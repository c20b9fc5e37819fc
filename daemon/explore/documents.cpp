#include "explore/documents.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/words.hpp"
#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt::explore {
namespace {

using config::word_for;
using modbus::Error;

constexpr std::array kShownTypes{Type::u16, Type::i16,   Type::f16, Type::bcd16, Type::u32, Type::i32,
                                 Type::f32, Type::bcd32, Type::u64, Type::i64,   Type::f64};
/// In the order of Error::Kind.
constexpr auto kErrorWords = config::words("unreachable", "busy", "line_busy", "postponed", "closed", "timeout",
                                           "garbled", "foreign_unit", "exception");

/// 0 for a word that is not in the list.
template <class Enum, size_t N>
Enum from_word(const std::array<std::string_view, N>& words, const Json& word) {
  const auto found = std::ranges::find(words, word.get<std::string>());
  return static_cast<Enum>(found == words.end() ? 0 : found - words.begin());
}

/// A whole number of 64 bits is text, since JavaScript and many JSON readers would round it.
Json number_json(Type type, const Value& value) {
  if (type == Type::u64 || type == Type::i64) return value_json(value);
  if (const auto* whole = std::get_if<int64_t>(&value)) return *whole;
  const auto number = as_number(value);
  return number ? Json(*number) : Json();
}

/// `words` begins with the register, and has those after it that were read too.
Json register_json(int address, std::span<const uint16_t> words) {
  std::string text;
  for (const int byte : {words[0] >> 8, words[0] & 0xFF})
    text += byte >= ' ' && byte <= '~' ? static_cast<char>(byte) : '.';
  Json json{{"address", address}, {"hex", fmt::format("0x{:04X}", words[0])}, {"string", text}};
  Point point;
  for (const Type type : kShownTypes) {
    point.type = type;
    if (point.width() > words.size()) continue;
    Json& orders = json[std::string(word_for(config::kTypeWords, type))];
    for (const Order order : {Order::abcd, Order::cdab, Order::badc, Order::dcba}) {
      if (point.width() == 1 && (order == Order::cdab || order == Order::dcba)) continue;
      point.order = order;
      orders[std::string(word_for(config::kOrderWords, order))] =
          number_json(type, decode(point, words.first(point.width())));
    }
  }
  return json;
}

void add_line(Json& json, const LineSettings& line) {
  json["baud"] = line.baud;
  json["parity"] = word_for(config::kParityWords, line.parity);
  json["data_bits"] = line.data_bits;
  json["stop_bits"] = line.stop_bits;
}

LineSettings line_in(const Json& json) {
  return {json.at("baud").get<uint32_t>(), json.at("data_bits").get<uint8_t>(),
          from_word<Parity>(config::kParityWords, json.at("parity")), json.at("stop_bits").get<uint8_t>()};
}

Finding finding_in(const Json& json) {
  return {.address = IpAddress::parse(json.value("host", "")),
          .line = json.contains("baud") ? std::optional(line_in(json)) : std::nullopt,
          .unit_id = json.at("unit_id").get<uint8_t>(),
          .framing = from_word<Framing>(config::kFramingWords, json.at("framing")),
          .name = json.value("identity", ""),
          .model = json.value("model", ""),
          .serial_number = json.value("serial_number", 0U),
          .firmware = json.value("firmware", ""),
          .module = json.value("module", "")};
}

Json known_module_json(const KnownModule& module) {
  Json json{{"name", module.name}, {"unit_id", module.target.unit_id}};
  if (const auto* dialled = std::get_if<Dialled>(&module.route)) {
    json["host"] = dialled->host;
    json["port"] = dialled->port;
    json["framing"] = word_for(config::kFramingWords, dialled->framing);
  }
  if (const auto* on_bus = std::get_if<OnBus>(&module.route)) json["bus"] = on_bus->bus;
  if (module.caller) json["caller"] = module.caller->text();
  if (!module.model.empty()) json["model"] = module.model;
  if (!module.identity.empty()) json["identity"] = module.identity;
  if (module.serial_number != 0) json["serial_number"] = module.serial_number;
  return json;
}

KnownModule known_module_in(const Json& json) {
  const auto framing = from_word<Framing>(config::kFramingWords, json.value("framing", "rtu"));
  KnownModule module{.name = json.at("name").get<std::string>(),
                     .route = DialIn(),
                     .target = {.unit_id = json.at("unit_id").get<uint8_t>(), .framing = framing},
                     .model = json.value("model", ""),
                     .identity = json.value("identity", ""),
                     .serial_number = json.value("serial_number", 0U),
                     .caller = IpAddress::parse(json.value("caller", "")),
                     .is_polled = true};
  if (json.contains("host")) module.route = Dialled{json.value("host", ""), json.at("port").get<uint16_t>(), framing};
  if (json.contains("bus")) module.route = OnBus{json.value("bus", "")};
  return module;
}

/// Like "n7222-20417", with its place as well where the serial number does not tell modules apart.
std::string entry_name(const Finding& finding, const std::string& bus, std::set<std::string>& taken) {
  std::string usual = finding.name_by_serial_number();
  if (!usual.empty() && taken.insert(usual).second) return usual;
  std::string stem =
      finding.address ? plain_word(finding.address->text()) : fmt::format("{}-{}", plain_word(bus), finding.unit_id);
  if (!finding.name.empty()) {
    stem = fmt::format("{}-at-{}", usual.empty() ? plain_word(finding.name) : usual, stem);
  } else if (finding.address) {
    stem = "device-at-" + stem;
  }
  std::string name = stem;
  for (int number = 2; !taken.insert(name).second; ++number) name = fmt::format("{}-{}", stem, number);
  return name;
}

}  // namespace

Json registers_json(uint8_t unit_id, Block block, const Cells& cells) {
  Json values = Json::array();
  Json registers = Json::array();
  for (size_t at = 0; at < cells.size(); ++at) {
    Words words;
    for (size_t next = at; next < cells.size() && words.size() < 4; ++next) {
      const auto& cell = cells[next];
      if (!cell) break;
      words.push_back(*cell);
    }
    values.push_back(words.empty() ? Json() : Json(words[0]));
    if (!words.empty() && !holds_bits(block.table)) {
      registers.push_back(register_json(block.address + static_cast<int>(at), words));
    }
  }
  return {{"ts", rfc3339(Instant::now().wall)},
          {"unit_id", unit_id},
          {"table", word_for(config::kTableWords, block.table)},
          {"address", block.address},
          {"values", std::move(values)},
          {"registers", std::move(registers)}};
}

Json trouble_json(const Trouble& trouble) {
  Json json{{"ok", false},
            {"error", trouble.cause ? word_for(kErrorWords, trouble.cause->kind) : "unsupported"},
            {"message", trouble.text}};
  if (trouble.cause && trouble.cause->kind == Error::Kind::exception) json["exception"] = trouble.cause->code;
  return json;
}

Expected<Cells, Trouble> parse_cells(std::string_view text, Block block) {
  try {
    const Json json = Json::parse(text);
    if (json.contains("error")) {
      Trouble trouble{json.at("message").get<std::string>(),
                      Error{from_word<Error::Kind>(kErrorWords, json.at("error")), json.value("exception", 0)}};
      if (json.at("error") == "unsupported") trouble.cause.reset();
      return failure(std::move(trouble));
    }
    Cells cells(block.count);
    for (size_t at = 0; at < cells.size(); ++at) {
      if (const Json& value = json.at("values").at(at); !value.is_null()) cells[at] = value.get<uint16_t>();
    }
    return cells;
  } catch (const Json::exception&) {
    return failure(unreachable("the answer is not a gateway's; does another program have the console's port?"));
  }
}

Json finding_json(const Finding& finding) {
  Json json = Json::object();
  if (finding.address) json["host"] = finding.address->text();
  json["unit_id"] = finding.unit_id;
  if (finding.line) add_line(json, *finding.line);
  json["framing"] = word_for(config::kFramingWords, finding.framing);
  if (!finding.model.empty()) json["model"] = finding.model;
  if (!finding.name.empty()) {
    json["identity"] = finding.name;
    json["serial_number"] = finding.serial_number;
    json["firmware"] = finding.firmware;
  }
  if (!finding.module.empty()) json["module"] = finding.module;
  return json;
}

Json entry_json(const Finding& finding, uint16_t port, const Holding& bus, std::set<std::string>& taken) {
  Json json{{"name", entry_name(finding, bus.bus, taken)}};
  if (finding.address) {
    json["host"] = finding.address->text();
    if (port != Dialled().port) json["port"] = port;
  } else {
    json["bus"] = bus.bus;
  }
  if (finding.line || finding.unit_id != 1) json["unit_id"] = finding.unit_id;
  if (finding.framing != (finding.line ? bus.framing : Framing::tcp)) {
    json["framing"] = word_for(config::kFramingWords, finding.framing);
  }
  const LineSettings line = finding.line.value_or(bus.line);
  if (line.baud != bus.line.baud) json["baud"] = line.baud;
  if (line.parity != bus.line.parity) json["parity"] = word_for(config::kParityWords, line.parity);
  if (line.stop_bits != bus.line.stop_bits) json["stop_bits"] = line.stop_bits;
  if (!finding.model.empty()) json["model"] = finding.model;
  return json;
}

Holding new_bus(const Finding& first, const Site& site) {
  Holding bus{.bus = "rs485", .line = first.line.value_or(LineSettings()), .framing = first.framing};
  for (int number = 2; site.bus_of({.bus = bus.bus}) != nullptr; ++number) bus.bus = fmt::format("rs485-{}", number);
  return bus;
}

Json bus_entry_json(const Holding& bus, const Query& query) {
  const LineSettings usual;
  Json json{{"name", bus.bus}, {"device", query.device}, {"baud", bus.line.baud}};
  if (bus.line.data_bits != usual.data_bits) json["data_bits"] = bus.line.data_bits;
  if (bus.line.parity != usual.parity) json["parity"] = word_for(config::kParityWords, bus.line.parity);
  if (bus.line.stop_bits != usual.stop_bits) json["stop_bits"] = bus.line.stop_bits;
  if (bus.framing != Framing::rtu) json["framing"] = word_for(config::kFramingWords, bus.framing);
  if (query.echo) json["echo"] = true;
  return json;
}

Json holding_json(const Holding& holding, const KnownModules& modules) {
  Json json{{"has_link", holding.has_link}, {"unit_id", holding.unit_id}, {"online", Json::array()}};
  for (const Finding& finding : holding.online) json["online"].push_back(finding_json(finding));
  json["modules"] = Json::array();
  for (const KnownModule& module : modules.all()) json["modules"].push_back(known_module_json(module));
  if (holding.bus.empty()) return json;
  json["bus"] = holding.bus;
  add_line(json, holding.line);
  json["framing"] = word_for(config::kFramingWords, holding.framing);
  return json;
}

std::optional<Holding> parse_holding(std::string_view text, KnownModules& modules) {
  try {
    const Json json = Json::parse(text);
    Holding holding{.has_link = json.at("has_link").get<bool>(),
                    .bus = json.value("bus", ""),
                    .unit_id = json.at("unit_id").get<uint8_t>()};
    for (const Json& finding : json.at("online")) holding.online.push_back(finding_in(finding));
    for (const Json& module : json.value("modules", Json::array())) modules.add(known_module_in(module));
    if (holding.bus.empty()) return holding;
    holding.line = line_in(json);
    holding.framing = from_word<Framing>(config::kFramingWords, json.at("framing"));
    return holding;
  } catch (const Json::exception&) {
    return std::nullopt;
  }
}

}  // namespace io2mqtt::explore

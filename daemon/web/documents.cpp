#include "web/documents.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <set>

#include "device/values/payload.hpp"
#include "util/json.hpp"

namespace io2mqtt::web {
namespace {

std::string_view availability_word(Availability availability) {
  if (availability == Availability::unknown) return "connecting";
  return availability == Availability::online ? "online" : "offline";
}

Json parse_each(std::span<const std::string> payloads) {
  Json list = Json::array();
  for (const std::string& payload : payloads) list.push_back(Json::parse(payload));
  return list;
}

Json describe_reading(const std::shared_ptr<const Reading>& reading) {
  return reading ? Json::parse(reading_json(*reading)) : Json();
}

Json describe_bus(const BusStatus& bus) {
  Json json{{"name", bus.name}};
  json.update(Json::parse(bus_json(bus)));
  return json;
}

Json describe_server(const ModbusServerStatus& server) {
  Json json{{"address", server.address},
            {"writable", server.writable},
            {"clients", server.clients},
            {"writes", server.writes},
            {"dropped_clients", server.dropped_clients}};
  if (!server.error.empty()) json["error"] = server.error;
  for (const auto& [unit, name] : server.units) json["units"][std::to_string(unit)] = name;
  for (size_t outcome = 0; outcome < kRequestOutcomeNames.size(); ++outcome) {
    json["requests"][kRequestOutcomeNames.at(outcome)] = server.requests.at(outcome);
  }
  return json;
}

Json describe_refusal(const Refusal& refusal) {
  Json json{{"ts", rfc3339(refusal.time)}, {"host", refusal.host}, {"reason", refusal.reason}};
  if (!refusal.model.empty()) json["model"] = refusal.model;
  if (refusal.serial_number) json["serial_number"] = *refusal.serial_number;
  if (!refusal.entry.empty()) json["entry"] = refusal.entry;
  return json;
}

Json summarise(const ModuleSpec& spec, const ModuleStatus& status) {
  Json json{{"name", spec.name},
            {"availability", availability_word(status.availability)},
            {"address", address_text(spec, status)},
            {"unit_id", status.unit_id}};
  const std::string& model = status.layout ? status.layout->model : spec.model;
  if (!model.empty()) json["model"] = model;
  if (status.identity) json["serial_number"] = status.identity->serial_number;
  if (const auto* route = std::get_if<OnBus>(&spec.route)) json["bus"] = route->bus;
  if (!status.error.empty()) json["error"] = status.error;
  if (!status.warnings.empty()) json["warnings"] = status.warnings;
  return json;
}

/// A `threshold` or a `missing`, unless its class says that on is no trouble, as "running" does.
bool signals_trouble(const Point& point) {
  constexpr auto classes = std::to_array<std::string_view>(
      {"", "battery", "carbon_monoxide", "cold", "gas", "heat", "moisture", "problem", "safety", "smoke", "tamper"});
  return point.formula && point.formula->is_alarm() && std::ranges::count(classes, point.device_class) > 0;
}

/// A command can only clear it.
bool only_clears(const Point& point) { return point.type == Type::boolean && point.max == 0.0; }

Json published_names(const ModuleStatus& status, bool (*fits)(const Point&)) {
  Json names = Json::array();
  if (!status.layout) return names;
  for (const Point& point : status.layout->points) {
    if (point.enabled && fits(point)) names.push_back(point.name);
  }
  return names;
}

/// 0 for an OFF that is due, and waits for the module.
Json time_left(const ModuleSnapshot& snapshot) {
  Json left = Json::object();
  if (!snapshot.pending_offs) return left;
  const TimePoint now = Clock::now();
  for (const auto& [relay, due] : *snapshot.pending_offs) left[relay] = (std::max(due, now) - now) / 1ms;
  return left;
}

Json points_at_a_glance(const Reading& state) {
  constexpr size_t most_values = 4;
  Json bits = Json::array();
  Json values = Json::array();
  std::set<Kind> kinds;
  for (const auto& [index, value] : state.values) {
    const Point& point = state.layout->points[index];
    const bool is_alarm = signals_trouble(point);
    if (is_alarm && value != Value(true)) continue;
    const bool is_bit = is_alarm || point.kind == Kind::input || point.kind == Kind::relay;
    kinds.insert(point.kind);
    if (!is_bit && values.size() >= most_values) continue;
    (is_bit ? bits : values)
        .push_back({{"name", point.name},
                    {"kind", kind_name(point.kind)},
                    {"label", point.label.empty() ? point.name : point.label},
                    {"unit", point.unit},
                    {"value", Json::parse(value_json(value))}});
    if (is_alarm) bits.back()["alarm"] = true;
  }
  if (!kinds.contains(Kind::input) || !kinds.contains(Kind::relay))
    bits.insert(bits.end(), values.begin(), values.end());
  return bits;
}

Json describe_stats(const ModuleStats& stats) {
  Json errors = Json::object();
  for (size_t kind = 0; kind < kPollErrorNames.size(); ++kind)
    errors[kPollErrorNames[kind]] = stats.errors[kind].load();
  return {{"polls", stats.polls.load()},
          {"poll_seconds", static_cast<double>(stats.poll_microseconds.load()) / 1e6},
          {"errors", std::move(errors)}};
}

}  // namespace

std::string gateway_document(const Overview& overview, Access access, bool has_token) {
  const BrokerStatus& broker = overview.broker;
  Json json = Json::parse(gateway_json(overview));
  json.update({{"has_token", has_token},
               {"can_write", access >= Access::write},
               {"can_configure", access == Access::configure},
               {"broker", {{"connected", broker.connected}, {"url", broker.url}}},
               {"buses", Json::array()},
               {"modbus_servers", Json::array()},
               {"refusals", Json::array()}});
  if (!broker.error.empty()) json["broker"]["error"] = broker.error;
  for (const BusStatus& bus : overview.buses) json["buses"].push_back(describe_bus(bus));
  for (const auto& server : overview.modbus_servers) json["modbus_servers"].push_back(describe_server(server));
  for (const Refusal& refusal : overview.refusals) json["refusals"].push_back(describe_refusal(refusal));
  return to_text(json);
}

std::string fleet_document(std::span<const ModulePtr> modules) {
  // One module at a time: a tree of the whole fleet would take ten times the text's memory.
  std::string text = "[";
  for (const ModulePtr& module : modules) {
    if (text.size() > 1) text += ',';
    text += to_text(summarise(module->spec, *module->snapshot().status));
  }
  return text += ']';
}

std::string glance_document(std::span<const ModulePtr> modules) {
  Json list = Json::array();
  for (const ModulePtr& module : modules) {
    const ModuleSnapshot snapshot = module->snapshot();
    list.push_back({{"name", module->spec.name},
                    {"availability", availability_word(snapshot.status->availability)},
                    {"points", snapshot.state ? points_at_a_glance(*snapshot.state) : Json::array()}});
  }
  return to_text(list);
}

std::string module_document(const Module& module, std::span<const std::string> events,
                            std::span<const std::string> results) {
  const ModuleSnapshot snapshot = module.snapshot();
  const ModuleStatus& status = *snapshot.status;
  Json json = summarise(module.spec, status);
  json["poll_ms"] = module.spec.timing.poll.count();
  json["info"] = Json::parse(info_json(module.spec, status));
  if (const auto& identity = status.identity) {
    json["identity"] = {
        {"boot_loader", identity->boot_loader}, {"baud", identity->baud}, {"unit_id", identity->unit_id}};
  }
  json["latches"] = published_names(status, only_clears);
  json["alarms"] = published_names(status, signals_trouble);
  json["off_in_ms"] = time_left(snapshot);
  json["state"] = describe_reading(snapshot.state);
  json["settings"] = describe_reading(snapshot.settings);
  json["events"] = parse_each(events);
  json["results"] = parse_each(results);
  json["stats"] = describe_stats(module.stats);
  return to_text(json);
}

std::string trend_document(const Trend& trend, TimePoint now) {
  Json samples = Json::array();
  // The library writes NaN as null.
  for (const auto& [from, values] : trend.samples())
    samples.push_back({{"age_ms", (now - from) / 1ms}, {"values", values}});
  return to_text({{"points", trend.points()}, {"samples", std::move(samples)}});
}

std::string bus_document(const BusStatus& bus, std::span<const BusFrame> frames) {
  Json list = Json::array();
  for (const BusFrame& frame : frames) {
    const std::vector<uint8_t> bytes(frame.bytes.begin(), frame.bytes.end());
    list.push_back({{"ts", rfc3339(frame.time)},
                    {"direction", frame.sent ? "tx" : "rx"},
                    {"hex", fmt::format("{:02X}", fmt::join(bytes, " "))}});
  }
  Json json = describe_bus(bus);
  json["frames"] = std::move(list);
  return to_text(json);
}

}  // namespace io2mqtt::web

#include "device/values/payload.hpp"

#include <fmt/core.h>

#include "device/profile/guards_json.hpp"
#include "device/profile/rule_json.hpp"
#include "device/profile/signal_json.hpp"
#include "util/json.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

void add_if_any(Json& object, const char* key, const std::string& text) {
  if (!text.empty()) object[key] = text;
}

Json point_json(const ModuleSpec& spec, const Layout& layout, const Point& point) {
  const bool numeric = point.is_number();
  Json json{{"name", point.name},
            {"kind", kind_name(point.kind)},
            {"label", point.label.empty() ? point.name : point.label},
            {"unit", point.unit},
            {"writable", point.writable},
            {"type", numeric                       ? "number"
                     : point.type == Type::boolean ? "bool"
                                                   : "string"}};
  add_if_any(json, "device_class", point.device_class);
  if (point.writable && numeric && point.kind != Kind::action) {
    const auto [least, most] = writable_range(point);
    json["min"] = number_json(least);
    json["max"] = number_json(most);
  }
  for (const NamedCode& option : point.options) json["options"].push_back(option.name);
  if (point.precision) json["precision"] = *point.precision;
  if (point.write_only) json["write_only"] = true;
  if (layout.can_pulse(point)) json["pulse"] = true;
  if (layout.can_pulse(point) && layout.has_timer(point) && point.pulse_write) {
    json["pulse_step_ms"] = point.pulse_write->unit_ms;
    json["pulse_max_ms"] = point.pulse_write->longest_ms();
  }
  if (point.valid) json["valid"] = interval_json(*point.valid);
  if (point.gestures) json["gestures"] = gestures_json(*point.gestures);
  if (point.formula) json["derived"] = formula_json(*point.formula);
  if (point.is_guarded()) json["guards"] = guards_json(point.guards);
  if (const auto options = spec.points.find(point.name); options != spec.points.end()) {
    json.update(rules_json(options->second));
  }
  if (point.role == Role::cover || point.role == Role::gate) json["cover"] = cover_json(spec.covers.at(point.name));
  return json;
}

void add_values(std::string& text, std::string_view key, const std::vector<std::pair<std::string, Value>>& values) {
  if (values.empty()) return;
  text += fmt::format(",\"{}\":", key);
  char separator = '{';
  for (const auto& [point, value] : values) {
    text += fmt::format("{}\"{}\":{}", std::exchange(separator, ','), point, value_json(value));
  }
  text += '}';
}

void add_route(Json& json, const ModuleSpec& spec, const ModuleStatus& status) {
  if (const auto* dialled = std::get_if<Dialled>(&spec.route)) {
    json["host"] = dialled->host;
    json["port"] = dialled->port;
  } else if (const auto* on_bus = std::get_if<OnBus>(&spec.route)) {
    json["bus"] = on_bus->bus;
  } else {
    json["host"] = status.caller.empty() ? Json() : Json(status.caller);
    json["dial_in"] = true;
  }
  json["unit_id"] = status.unit_id;
}

}  // namespace

// Point names need no escaping, and value_json() prints numbers shorter than the JSON library does.
std::string reading_json(const Reading& reading) {
  std::string text = fmt::format(R"({{"ts":"{}")", rfc3339(reading.time));
  text.reserve(text.size() + 20 * reading.values.size());
  for (const auto& [index, value] : reading.values) {
    text.append(",\"").append(reading.layout->points[index].name).append("\":").append(value_json(value));
  }
  text += '}';
  return text;
}

std::string info_json(const ModuleSpec& spec, const ModuleStatus& status) {
  Json json{{"model", nullptr}, {"serial_number", nullptr}, {"firmware", nullptr}};
  if (status.identity) {
    json["model"] = status.identity->name;
    json["serial_number"] = status.identity->serial_number;
    json["firmware"] = status.identity->firmware;
  }
  Json points = Json::array();
  if (status.layout) {
    json["model"] = status.layout->model;
    add_if_any(json, "manufacturer", status.layout->manufacturer);
    for (const Point& point : status.layout->points) {
      if (point.enabled) points.push_back(point_json(spec, *status.layout, point));
    }
  }
  add_route(json, spec, status);
  add_if_any(json, "error", status.error);
  if (!status.warnings.empty()) json["warnings"] = status.warnings;
  json["points"] = std::move(points);
  return to_text(json);
}

std::string event_json(const Event& event, std::string_view epoch, uint64_t seq) {
  const std::string head = fmt::format(R"("ts":"{}","epoch":"{}","seq":{})", rfc3339(event.time), epoch, seq);
  if (event.type == Event::Type::guard) {
    return fmt::format(R"({{{},"type":"guard","guard":"{}","point":"{}","value":{}}})", head, guard_name(event.guard),
                       event.point, event.value);
  }
  if (event.type == Event::Type::rule) {
    return fmt::format(R"({{{},"type":"rule","point":"{}","value":{},"by":{}}})", head, event.point,
                       value_json(event.set_to), value_json(event.by));
  }
  if (event.type == Event::Type::button) {
    return fmt::format(R"({{{},"type":"button","point":"{}","gesture":"{}"}})", head, event.point,
                       kGestureNames.at(static_cast<size_t>(event.gesture)));
  }
  if (event.type == Event::Type::total_jump) {
    return fmt::format(R"({{{},"type":"total_jump","point":"{}","from":{},"to":{}}})", head, event.point, event.from,
                       event.to);
  }
  if (event.type == Event::Type::counter_reset || event.type == Event::Type::counter_wrap) {
    return fmt::format(
        R"({{{},"type":"{}","point":"{}"{}{}}})", head,
        event.type == Event::Type::counter_reset ? "counter_reset" : "counter_wrap", event.point,
        event.pulses ? fmt::format(R"(,"pulses":{})", *event.pulses) : "",
        event.alternative ? fmt::format(R"(,"uncertain":true,"alternative":{})", *event.alternative) : "");
  }
  return fmt::format(R"({{{},"type":"input","point":"{}","value":{},"rises":{},"falls":{}{}}})", head, event.point,
                     event.value, event.rises, event.falls, event.late ? R"(,"late":true)" : "");
}

std::string result_json(const Result& result) {
  const bool ok = result.outcome == Outcome::ok;
  std::string text = fmt::format(R"({{"ok":{})", ok);
  if (!result.id.empty()) text += ",\"id\":" + result.id;
  if (!ok)
    text += fmt::format(R"(,"error":"{}","message":{})", outcome_name(result.outcome), value_json(result.message));
  add_values(text, "confirmed", result.confirmed);
  add_values(text, "sent", result.sent);
  if (!result.unconfirmed.empty()) text += ",\"unconfirmed\":" + to_text(Json(result.unconfirmed));
  if (!result.warning.empty()) text += ",\"warning\":" + value_json(result.warning);
  text += '}';
  return text;
}

std::string gateway_json(const Overview& overview) {
  return to_text(Json{{"version", IO2MQTT_VERSION},
                      {"instance", overview.instance},
                      {"started", rfc3339(overview.started)},
                      {"modules_online", overview.modules_online},
                      {"modules_offline", overview.modules_offline},
                      {"outbox_depth", overview.store.outbox_depth},
                      {"dropped_events", overview.store.dropped_events},
                      {"dropped_history", overview.store.dropped_history},
                      {"dropped_messages", overview.broker.dropped},
                      {"broker_limits", overview.broker.limits},
                      {"degraded", !overview.problems.empty()},
                      {"problems", overview.problems}});
}

std::string bus_json(const BusStatus& status) {
  Json json{{"open", status.open}};
  add_if_any(json, "error", status.error);
  Json clients = Json::array();
  Json bridges = Json::array();
  for (const BridgeStatus& bridge : status.bridges) {
    for (const auto& client : bridge.clients) clients.push_back(client);
    bridges.push_back({{"protocol", bridge.protocol},
                       {"mode", bridge.mode},
                       {"address", bridge.address},
                       {"clients", bridge.clients}});
    add_if_any(bridges.back(), "error", bridge.error);
  }
  json.update({{"device", status.device},
               {"line", status.line},
               {"clients", std::move(clients)},
               {"bridges", std::move(bridges)},
               {"tx_bytes", status.tx_bytes},
               {"rx_bytes", status.rx_bytes},
               {"tx_frames", status.tx_frames},
               {"rx_frames", status.rx_frames},
               {"timeouts", status.timeouts},
               {"bad_frames", status.bad_frames},
               {"dropped_clients", status.dropped_clients},
               {"dropped_tx_bytes", status.dropped_tx_bytes},
               {"dropped_rx_bytes", status.dropped_rx_bytes}});
  return to_text(json);
}

std::string address_text(const ModuleSpec& spec, const ModuleStatus& status) {
  if (const auto* dialled = std::get_if<Dialled>(&spec.route)) return host_and_port(dialled->host, dialled->port);
  if (const auto* on_bus = std::get_if<OnBus>(&spec.route)) return "bus " + on_bus->bus;
  return status.caller.empty() ? "dials in" : "dials in from " + status.caller;
}

}  // namespace device
}  // namespace io2mqtt

#include <fmt/core.h>

#include "config/load.hpp"
#include "config/words.hpp"
#include "device/profile/guards_json.hpp"
#include "device/profile/rule_json.hpp"
#include "device/profile/signal_json.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt {
namespace config {
namespace {

void put_filled(Json& json, const char* key, const std::string& text) {
  if (!text.empty()) json[key] = text;
}

template <class T>
void put_given(Json& json, const char* key, const std::optional<T>& value) {
  if (value) json[key] = *value;
}

void put_timing(Json& json, const Timing& timing) {
  json["poll_ms"] = timing.poll.count();
  json["timeout_ms"] = timing.timeout.count();
  json["gap_ms"] = timing.gap.count();
  json["refresh_s"] = timing.refresh.count();
  json["min_interval_ms"] = timing.min_interval.count();
}

void put_line(Json& json, const std::string& device, const LineSettings& line) {
  json["device"] = device;
  json["baud"] = line.baud;
  json["data_bits"] = line.data_bits;
  json["parity"] = word_for(kParityWords, line.parity);
  json["stop_bits"] = line.stop_bits;
}

template <class T, class Print>
Json printed_list(const std::vector<T>& items, Print print) {
  Json json = Json::array();
  for (const T& item : items) json.push_back(print(item));
  return json;
}

Json printed_allow(const std::vector<IpRange>& allow) {
  return printed_list(allow, [](const IpRange& range) { return range.text(); });
}

Json printed_mqtt(const MqttConfig& mqtt) {
  Json json;
  json["url"] = mqtt.urls.size() == 1 ? Json(mqtt.urls.front()) : Json(mqtt.urls);
  json["base_topic"] = mqtt.base_topic;
  put_filled(json, "client_id", mqtt.client_id);
  put_filled(json, "username", mqtt.username);
  put_filled(json, "password_file", mqtt.password_file);
  if (mqtt.password_file.empty() && !mqtt.password.empty()) json["password"] = "********";
  Json& tls = json["tls"] = Json::object();
  put_filled(tls, "ca_file", mqtt.tls.ca_file);
  put_filled(tls, "cert_file", mqtt.tls.cert_file);
  put_filled(tls, "key_file", mqtt.tls.key_file);
  put_filled(tls, "alpn", mqtt.tls.alpn);
  json["version"] = word_for(kVersionWords, mqtt.version);
  json["keepalive_s"] = mqtt.keepalive.count();
  json["metered"] = mqtt.metered;
  json["retain"] = mqtt.retain;
  json["max_qos"] = mqtt.max_qos;
  return json;
}

Json printed_point(const PointOptions& options) {
  Json json = Json::object();
  put_given(json, "label", options.label);
  put_given(json, "unit", options.unit);
  put_given(json, "device_class", options.device_class);
  put_given(json, "scale", options.scale);
  put_given(json, "offset", options.offset);
  if (options.range) json["range"] = range_json(*options.range);
  put_given(json, "factor", options.factor);
  if (options.valid) json["valid"] = interval_json(*options.valid);
  put_given(json, "deadband", options.deadband);
  put_given(json, "max_hz", options.max_hz);
  put_given(json, "enabled", options.enabled);
  put_given(json, "writable", options.writable);
  put_given(json, "invert", options.invert);
  put_given(json, "events", options.events);
  put_given(json, "precision", options.precision);
  if (options.debounce) json["debounce_ms"] = options.debounce->count();
  if (const auto& gestures = options.gestures) json["gestures"] = *gestures ? gestures_json(**gestures) : Json(false);
  if (options.poll) json["poll_ms"] = options.poll->count();
  if (options.reset_after) json["reset_after_s"] = options.reset_after->count();
  json.update(guards_json(options.guards));
  if (options.control) json["off_at_stop"] = options.guards.off_at_stop;
  json.update(rules_json(options));
  return json;
}

std::string printed_greeting(const std::string& bytes) {
  if (printable(bytes) == bytes && !to_lower(bytes).starts_with("hex:")) return bytes;
  std::string text = "hex:";
  for (const char byte : bytes) text += fmt::format("{:02X}", static_cast<uint8_t>(byte));
  return text;
}

Json printed_module(const ModuleSpec& spec) {
  Json json{{"name", spec.name}};
  if (const auto* caller = std::get_if<DialIn>(&spec.route)) {
    put_given(json["dial_in"], "serial_number", caller->serial_number);
    if (caller->host) json["dial_in"]["host"] = caller->host->text();
    put_filled(json["dial_in"], "greeting", printed_greeting(caller->greeting));
    put_given(json, "unit_id", spec.unit_id);
  } else if (const auto* dialled = std::get_if<Dialled>(&spec.route)) {
    json["host"] = dialled->host;
    json["port"] = dialled->port;
    json["framing"] = word_for(kFramingWords, dialled->framing);
    json["unit_id"] = spec.unit_id.value_or(1);
  } else {
    json["bus"] = std::get<OnBus>(spec.route).bus;
    json["framing"] = word_for(kFramingWords, spec.bus_framing);
    put_given(json, "baud", spec.baud);
    if (spec.parity) json["parity"] = word_for(kParityWords, *spec.parity);
    put_given(json, "stop_bits", spec.stop_bits);
    json["unit_id"] = spec.unit_id.value_or(1);
  }
  put_filled(json, "model", spec.model);
  put_given(json, "serial_number", spec.serial_number);
  put_timing(json, spec.timing);
  json["connect_delay_ms"] = spec.connect_delay.count();
  json["check_transaction_id"] = spec.check_transaction_id;
  json["setup"] = spec.setup;
  json["all_points"] = spec.all_points;
  Json& points = json["points"] = Json::object();
  for (const auto& [name, options] : spec.points) points[name] = printed_point(options);
  for (const auto& [name, cover] : spec.covers) json["covers"][name] = cover_json(cover);
  for (const auto& [name, derived] : spec.derived) {
    (json["derived"][name] = formula_json(derived.formula)).update(printed_point(derived.options));
  }
  return json;
}

Json printed_listener(const ListenerConfig& listener) {
  return {{"bind", listener.bind},
          {"port", listener.port},
          {"accept", word_for(kAcceptWords, listener.accept_any)},
          {"allow", printed_allow(listener.allow)},
          {"unit_id", listener.unit_id},
          {"framing", word_for(kFramingWords, listener.framing)}};
}

Json printed_bridge(const BridgeConfig& bridge) {
  Json json{{"protocol", word_for(kProtocolWords, bridge.protocol)}, {"mode", word_for(kModeWords, bridge.mode)}};
  put_filled(json, "host", bridge.host);
  if (bridge.port != 0) json["port"] = bridge.port;
  if (bridge.mode == BridgeMode::tcp_server || bridge.mode == BridgeMode::udp_server) {
    json["bind"] = bridge.bind;
    json["allow"] = printed_allow(bridge.allow);
  }
  if (bridge.mode == BridgeMode::serial) {
    put_line(json, bridge.device, bridge.line);
    put_given(json, "echo", bridge.echo);
  }
  json["read_only"] = bridge.read_only;
  return json;
}

Json printed_bus(const BusConfig& bus) {
  Json json{{"name", bus.name}};
  put_line(json, bus.port.device, bus.port.line);
  json["timeout_ms"] = bus.port.timeout.count();
  json["gap_ms"] = bus.port.gap.count();
  json["framing"] = word_for(kFramingWords, bus.port.framing);
  json["echo"] = bus.port.echo;
  json["kernel_rs485"] = bus.port.kernel_rs485;
  json["bridges"] = printed_list(bus.bridges, printed_bridge);
  return json;
}

Json printed_modbus_server(const ModbusServerConfig& server) {
  Json json{{"bind", server.bind},
            {"port", server.port},
            {"allow", printed_allow(server.allow)},
            {"writable", server.writable}};
  for (const auto& [unit, name] : server.units) json["units"][std::to_string(unit)] = name;
  return json;
}

Json printed_root(const Config& all) {
  Json json{{"mqtt", printed_mqtt(all.mqtt)},
            {"state_dir", all.state_dir},
            {"profiles_dir", all.profiles_dir},
            {"log_level", word_for(kLogLevelWords, all.log_level)}};
  put_timing(json["defaults"], all.defaults);
  json["modules"] = printed_list(all.modules, printed_module);
  json["listeners"] = printed_list(all.listeners, printed_listener);
  json["buses"] = printed_list(all.buses, printed_bus);
  json["modbus_servers"] = printed_list(all.modbus_servers, printed_modbus_server);
  json["store"] = {{"save_s", all.store.save.count()},
                   {"history_s", all.store.history.count()},
                   {"max_mb", all.store.max_bytes >> 20}};
  json["home_assistant"] = {{"enabled", all.home_assistant.enabled},
                            {"prefix", all.home_assistant.prefix},
                            {"status_topic", all.home_assistant.status_topic},
                            {"language", word_for(kLanguageWords, all.home_assistant.language)}};
  json["http"] = {{"enabled", all.http.enabled}, {"bind", all.http.bind}, {"port", all.http.port}};
  put_filled(json["http"], "token_file", all.http.token_file);
  put_filled(json["http"], "read_token_file", all.http.read_token_file);
  json["http"]["configure"] = all.http.configure;
  return json;
}

}  // namespace
}  // namespace config

std::string config_text(const Config& config) { return to_text(config::printed_root(config), 2); }

}  // namespace io2mqtt

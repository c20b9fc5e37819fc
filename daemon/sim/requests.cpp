#include "sim/requests.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

#include "sim/module.hpp"
#include "sim/profile_device.hpp"
#include "util/text.hpp"

namespace io2mqtt::sim {
namespace {

constexpr uint32_t kMostInARequest = 1'000'000'000;
constexpr auto kInputActions =
    std::to_array<std::string_view>({"set", "press", "pulses", "analog", "tank", "tap", "button"});

double number_in(const Json& request, const char* key, double low, double high) {
  const auto value = request.find(key);
  if (value == request.end() || !value->is_number() || value->get<double>() < low || value->get<double>() > high) {
    throw std::invalid_argument(fmt::format("\"{}\" must be a number from {} to {}", key, low, high));
  }
  return value->get<double>();
}

uint32_t whole_number_in(const Json& request, const char* key, uint32_t low, uint32_t high) {
  const double value = number_in(request, key, low, high);
  if (value != std::floor(value)) throw std::invalid_argument(fmt::format("\"{}\" must be a whole number", key));
  return static_cast<uint32_t>(value);
}

bool flag_in(const Json& request, const char* key) {
  const auto value = request.find(key);
  if (value == request.end() || !value->is_boolean()) {
    throw std::invalid_argument(fmt::format("\"{}\" must be true or false", key));
  }
  return value->get<bool>();
}

Value value_in(const Json& request) {
  const auto value = request.find("value");
  if (value == request.end() || value->is_structured()) {
    throw std::invalid_argument("\"value\" must be a number, text, true, false or null");
  }
  if (value->is_boolean()) return value->get<bool>();
  if (value->is_number_unsigned()) return whole_value(value->get<uint64_t>());
  if (value->is_number_integer()) return value->get<int64_t>();
  if (value->is_number()) return value->get<double>();
  return value->is_string() ? Value(value->get<std::string>()) : Value();
}

Tank tank_in(const Json& request) {
  Tank tank{.is_wire_broken = request.contains("broken") && flag_in(request, "broken")};
  if (request.contains("percent")) tank.percent = number_in(request, "percent", 0, 100);
  return tank;
}

double tap_hertz_in(const Json& request) {
  const double pulses_per_litre =
      request.contains("pulses_per_litre") ? number_in(request, "pulses_per_litre", 0, Wiring::kMostPulsesPerLitre) : 1;
  return number_in(request, "litres_per_min", 0, Wiring::kMostLitresPerMin) * pulses_per_litre / 60;
}

Press press_in(const Json& request) {
  const auto gesture = request.find("gesture");
  for (size_t index = 0; index < kPressNames.size() && gesture != request.end(); ++index) {
    if (*gesture == std::string(kPressNames.at(index))) return static_cast<Press>(index);
  }
  throw std::invalid_argument(R"("gesture" must be short, long or double)");
}

void drive_module(const std::string& action, const Json& request, Module& module, const std::string& name) {
  const bool is_analog = action == "analog" || action == "tank";
  const uint16_t channels = module.model().channels(is_analog         ? Role::volts
                                                    : action == "tap" ? Role::rise_count
                                                                      : Role::level);
  if (channels == 0) throw std::invalid_argument(name + " has no input of that kind");
  const size_t channel = whole_number_in(request, "input", 1, channels) - 1;
  if (action == "set") module.set_input(channel, flag_in(request, "value"));
  if (action == "press") module.press(channel, Millis(whole_number_in(request, "ms", 0, kMostInARequest)));
  if (action == "pulses") module.add_pulses(channel, whole_number_in(request, "count", 0, kMostInARequest));
  if (action == "analog") module.set_volts(channel, number_in(request, "volts", 0, 5));
  if (action == "tank") module.set_tank(channel, tank_in(request));
  if (action == "tap") module.set_tap(channel, tap_hertz_in(request));
  if (action == "button") module.press(channel, press_in(request));
}

void drive_profile(const std::string& action, const Json& request, ProfileDevice& device, const std::string& name) {
  const Point* point = device.profile().find(request.value("point", ""));
  if (point == nullptr) {
    throw std::invalid_argument(fmt::format("\"point\" must name a point of {}; see io2mqtt models", name));
  }
  const size_t index = point - device.profile().points.data();
  if (action == "set") {
    const auto done = device.set(index, value_in(request));
    if (!done) throw std::invalid_argument(fmt::format("{} {}", point->name, done.error()));
  } else if (action == "press" && point->type == Type::boolean) {
    device.press(index, Millis(whole_number_in(request, "ms", 0, kMostInARequest)));
  } else if (action == "pulses" && (point->kind == Kind::counter || point->kind == Kind::input)) {
    device.add_pulses(index, whole_number_in(request, "count", 0, kMostInARequest));
  } else {
    throw std::invalid_argument(fmt::format("{} cannot take {}; use set", point->name, quote(action)));
  }
}

void add_channels(const Module& module, Json& json) {
  for (const Module::Input& input : module.inputs()) {
    json["inputs"].push_back({{"level", input.level}, {"rises", input.rises}, {"falls", input.falls}});
  }
  for (size_t i = 0; i < module.relays().size(); ++i) {
    const Module::Relay& relay = module.relays()[i];
    json["relays"].push_back({{"on", relay.on}, {"rises", relay.rises}, {"pulse_ms", module.pulse_ms(i)}});
  }
}

void add_points(const ProfileDevice& device, Json& json) {
  for (size_t index = 0; index < device.profile().points.size(); ++index) {
    const Point& point = device.profile().points[index];
    const ProfileDevice::State& state = device.state(index);
    const Json value = Json::parse(value_json(device.value(index)));
    json["values"][point.name] = value;
    if (point.kind == Kind::input) {
      json["inputs"].push_back({{"level", value}, {"rises", state.rises}, {"falls", state.falls}});
    }
    if (point.kind == Kind::relay) json["relays"].push_back({{"on", value}, {"rises", state.rises}});
  }
}

Json record_of(Station& station) {
  const Record& record = station.device().record();
  Json json{{"requests", station.requests()},
            {"polls", record.polls},
            {"connections", station.connections_made()},
            {"connected", station.connections_open()}};
  for (const char* key : {"inputs", "relays", "writes", "changes"}) json[key] = Json::array();
  if (const auto* module = dynamic_cast<const Module*>(&station.device())) add_channels(*module, json);
  if (const auto* played = dynamic_cast<const ProfileDevice*>(&station.device())) add_points(*played, json);
  for (const Record::Write& write : record.writes) {
    json["writes"].push_back({{"function", write.access.function},
                              {"address", write.access.address},
                              {"values", write.values},
                              {"at", to_seconds(write.at.time_since_epoch())}});
  }
  for (const Record::Change& change : record.changes) {
    json["changes"].push_back(
        {{"input", change.input + 1}, {"value", change.level}, {"at", to_seconds(change.at.time_since_epoch())}});
  }
  return json;
}

void set_network(Station& station, Network network) {
  if (const auto done = station.set_network(network); !done) throw std::runtime_error(done.error());
}

}  // namespace

void act(const std::string& action, const Json& request, Station& station, Json& reply) {
  Device& device = station.device();
  device.advance(Clock::now());
  if (std::ranges::count(kInputActions, action) > 0) {
    if (auto* module = dynamic_cast<Module*>(&device)) drive_module(action, request, *module, station.name());
    if (auto* played = dynamic_cast<ProfileDevice*>(&device)) drive_profile(action, request, *played, station.name());
  } else if (action == "move") {
    device.move({number_in(request, "rate", 0, Movement::kMostRate),
                 request.contains("pulse_hz") ? number_in(request, "pulse_hz", 0, Movement::kMostPulseHz) : 0,
                 request.contains("noise") && flag_in(request, "noise")});
  } else if (action == "power_cycle") {
    device.power_cycle();
    station.reset_connections();
  } else if (action == "cut") {
    set_network(station, Network::cut);
  } else if (action == "mute") {
    set_network(station, Network::mute);
  } else if (action == "restore") {
    set_network(station, Network::working);
  } else if (action == "record") {
    // Appended, because adding by key would search all of the keys so far.
    if (!reply.contains("modules")) reply["modules"] = Json::object();
    reply["modules"].get_ref<Json::object_t&>().emplace_back(station.name(), record_of(station));
    if (request.contains("clear") && flag_in(request, "clear")) device.record() = {.polls = device.record().polls};
  } else {
    throw std::invalid_argument(fmt::format(R"("do" must be {}, move, power_cycle, cut, mute, restore or record)",
                                            fmt::join(kInputActions, ", ")));
  }
}

}  // namespace io2mqtt::sim

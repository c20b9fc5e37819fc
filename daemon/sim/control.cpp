#include "sim/control.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>
#include <cstdio>
#include <stdexcept>

#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::sim {
namespace {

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

size_t channel_in(const Json& request, Station& station, Role role) {
  const uint16_t channels = station.module().model().channels(role);
  if (channels == 0) throw std::invalid_argument(station.name() + " has no input of that kind");
  return whole_number_in(request, "input", 1, channels) - 1;
}

void set_network(Station& station, Network network) {
  if (const auto done = station.set_network(network); !done) throw std::runtime_error(done.error());
}

Json record_of(Station& station) {
  Module& module = station.module();
  Json json{{"requests", station.requests()},
            {"polls", module.record().polls},
            {"connections", station.connections_made()},
            {"connected", station.connections_open()}};
  for (const char* key : {"inputs", "relays", "writes", "changes"}) json[key] = Json::array();
  for (const Module::Input& input : module.inputs()) {
    json["inputs"].push_back({{"level", input.level}, {"rises", input.rises}, {"falls", input.falls}});
  }
  for (size_t i = 0; i < module.relays().size(); ++i) {
    const Module::Relay& relay = module.relays()[i];
    json["relays"].push_back({{"on", relay.on}, {"rises", relay.rises}, {"pulse_ms", module.pulse_ms(i)}});
  }
  for (const Record::Write& write : module.record().writes) {
    json["writes"].push_back({{"function", write.access.function},
                              {"address", write.access.address},
                              {"values", write.values},
                              {"at", to_seconds(write.at.time_since_epoch())}});
  }
  for (const Record::Change& change : module.record().changes) {
    json["changes"].push_back(
        {{"input", change.input + 1}, {"value", change.level}, {"at", to_seconds(change.at.time_since_epoch())}});
  }
  return json;
}

void act(const std::string& action, const Json& request, Station& station, Json& reply) {
  constexpr uint32_t kMost = 1'000'000'000;
  Module& module = station.module();
  module.advance(Clock::now());
  if (action == "set") {
    module.set_input(channel_in(request, station, Role::level), flag_in(request, "value"));
  } else if (action == "press") {
    module.press(channel_in(request, station, Role::level), Millis(whole_number_in(request, "ms", 0, kMost)));
  } else if (action == "pulses") {
    module.add_pulses(channel_in(request, station, Role::level), whole_number_in(request, "count", 0, kMost));
  } else if (action == "analog") {
    module.set_volts(channel_in(request, station, Role::volts), number_in(request, "volts", 0, 5));
  } else if (action == "move") {
    module.move({number_in(request, "rate", 0, Movement::kMostRate),
                 request.contains("pulse_hz") ? number_in(request, "pulse_hz", 0, Movement::kMostPulseHz) : 0,
                 request.contains("noise") && flag_in(request, "noise")});
  } else if (action == "power_cycle") {
    module.power_cycle();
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
    if (request.contains("clear") && flag_in(request, "clear")) module.record() = {.polls = module.record().polls};
  } else {
    throw std::invalid_argument(
        "\"do\" must be set, press, pulses, analog, move, power_cycle, cut, mute, restore or record");
  }
}

Json carry_out(std::string_view line, Fleet& fleet) {
  try {
    const Json request = Json::parse(line);
    const std::string action = request.value("do", "");
    const std::string name = request.value("module", "");
    const bool all = !request.contains("module");
    Json reply{{"ok", true}};
    bool found = false;
    for (Station& station : fleet) {
      if (!all && station.name() != name) continue;
      act(action, request, station, reply);
      found = true;
    }
    if (!found) throw std::invalid_argument(all ? "there are no modules" : "there is no module " + quote(name));
    return reply;
  } catch (const std::exception& error) {
    return {{"ok", false}, {"error", error.what()}};
  }
}

}  // namespace

void Control::start() {
  if (loop_.watch(STDIN_FILENO, *this)) return;
  while (!loop_.stopped()) on_readable(STDIN_FILENO);
}

void Control::on_readable(int fd) {
  std::array<char, 4096> buffer{};
  const ssize_t count = ::read(fd, buffer.data(), buffer.size());
  if (count > 0) {
    pending_.append(buffer.data(), count);
  } else {
    pending_ += '\n';
    loop_.stop();
  }
  for (size_t end = pending_.find('\n'); end != std::string::npos; end = pending_.find('\n')) {
    const std::string_view line = trim(std::string_view(pending_).substr(0, end));
    if (!line.empty()) print_line(to_text(carry_out(line, fleet_)));
    pending_.erase(0, end + 1);
  }
}

void print_line(std::string_view line) {
  fmt::print("{}\n", line);
  std::fflush(stdout);
}

}  // namespace io2mqtt::sim

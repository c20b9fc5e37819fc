#pragma once

#include <algorithm>

#include "device/values/payload.hpp"
#include "polling/site.hpp"

namespace io2mqtt::polling::model {

/// A site for rules. They switch the relays of m1, and their sources are on m2.
struct House : Site {
  explicit House(const WireKind& kind = kTcp, Millis poll = 100ms) : Site(kind, 2, {.timing = {.poll = poll}}) {
    for (DeviceModel& one : wire.devices) one.name = "HOUSE";
    sensors.set_level(50);
  }

  ModuleSpec& entry() { return gateway.configuration.entries.front(); }

  void press(size_t input) {
    sensors.set_input(input, true);
    run(400ms);
    sensors.set_input(input, false);
    run(400ms);
  }

  /// From now on that unit gives no answer. 0: all do.
  void mute(char unit) {
    wire.fault_for = [unit](std::string_view request) {
      return request[0] == unit ? Fault::lost_request : Fault::none;
    };
  }

  void crash_and_start() {
    gateway.crash();
    run(100ms);
    start();
  }

  bool is_on(size_t relay) const { return device.relays.at(relay).on; }
  /// Of the last time that it was on.
  double seconds_on(size_t relay) const {
    return to_seconds(device.relays.at(relay).last_on - device.relays.at(relay).on_since);
  }
  bool has_problem(std::string_view words) const {
    const auto status = gateway.module().snapshot().status;
    return std::ranges::any_of(status->problems, [&](const auto& one) { return one.find(words) != std::string::npos; });
  }
  Texts rule_events() const {
    Texts texts;
    for (const RuleEvent& event : world.history.rule_events) {
      texts.push_back(fmt::format("{}={} by {}", event.point, value_json(event.value), event.by));
    }
    return texts;
  }

  DeviceModel& sensors = wire.device(2);
};

}  // namespace io2mqtt::polling::model

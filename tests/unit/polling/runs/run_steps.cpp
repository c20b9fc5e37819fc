#include "polling/runs/run_steps.hpp"

#include <algorithm>

#include "polling/promises/promises.hpp"

namespace io2mqtt::polling::model {
namespace {

/// What the state lacks of what the devices hold, or nothing.
const char* lack_in_state(WireModel& wire, GatewayModel& gateway) {
  if (!gateway.all_online()) return "every module comes back";
  for (const ModuleSpec& entry : gateway.configuration.entries) {
    const DeviceModel& device = wire.device(*entry.unit_id);
    for (size_t i = 0; i < kValueRegisters.size(); ++i) {
      const int64_t value = tag_of(device.number(), kValueRegisters.at(i)) + device.versions.at(i);
      if (gateway.value(fmt::format("v{}", i + 1), device.unit) != Value(value)) return "the state catches up";
    }
  }
  return nullptr;
}

}  // namespace

void read_as_client(World& world, WireModel& wire, GatewayModel& gateway, uint8_t unit) {
  const std::string request{static_cast<char>(unit), 3, 0, kForeignRegister, 0, 1};
  const auto answered = [unit, &wire](const std::string& reply) {
    const auto is_of = [&](const DeviceModel& device) {
      const uint16_t tag = tag_of(device.number(), kForeignRegister);
      return device.home == unit &&
             reply == std::string{static_cast<char>(unit), 3, 2, static_cast<char>(tag >> 8), static_cast<char>(tag)};
    };
    if (reply.size() != 3 && std::ranges::none_of(wire.devices, is_of)) {
      throw BrokenPromise("a client gets the reply to its own request");
    }
  };
  wire.kind.serial&& world.one_in(2) ? gateway.forward(request, answered) : gateway.serve(request, answered);
}

void settle_and_judge(World& world, WireModel& wire, GatewayModel& gateway) {
  History& history = world.history;
  // Until the last doubt is over, and the longest pulse or time limit after it.
  const auto quiet_from = [&] {
    TimePoint last = history.writes.empty() ? kStart : history.writes.back().sent;
    for (const Hindrance& one : history.hindrances) last = std::max(last, one.span.to);
    for (const Span& trouble : history.disk_troubles) last = std::max(last, trouble.to);
    return last + Bounds(history).doubt() + 4s;
  };
  const TimePoint give_up = world.now() + 120s;
  gateway.run_until(world.now() + 3s);
  gateway.set_broker(true);
  while (world.now() < quiet_from() || lack_in_state(wire, gateway) != nullptr) {
    if (world.now() > give_up) {
      const char* lack = lack_in_state(wire, gateway);
      throw BrokenPromise(lack != nullptr ? lack : "the gateway stops writing");
    }
    gateway.run_until(std::max(quiet_from(), world.now() + 1s));
  }
  // Whatever has happened, a pulse is counted now.
  for (DeviceModel& device : wire.devices) device.count(200);
  const auto total_of = [&](const ModuleSpec& entry) { return gateway.value("count", *entry.unit_id); };
  std::vector<Value> before;
  for (const ModuleSpec& entry : gateway.configuration.entries) before.push_back(total_of(entry));
  const auto all_count = [&] {
    return std::ranges::equal(gateway.configuration.entries, before, std::not_equal_to(), total_of);
  };
  while (!all_count()) {
    if (world.now() > give_up + 60s) throw BrokenPromise("every counter counts in the end");
    gateway.run_until(world.now() + 500ms);
  }
  history.end = world.now();
  for (const DeviceModel& device : wire.devices) {
    std::ranges::transform(device.relays, history.devices.at(device.index).last_pulse_ms.begin(),
                           &DeviceModel::Relay::pulse_ms);
  }
  judge(history);
}

}  // namespace io2mqtt::polling::model

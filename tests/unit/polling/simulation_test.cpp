// Seeded runs of the real polling against models of devices that misbehave. To run more, or to see one run step by
// step:
//   IO2MQTT_SIM_RUNS=1000000 unit-polling -tc='seeded*'
//   IO2MQTT_SIM_FIRST=4711 IO2MQTT_SIM_RUNS=1 unit-polling -tc='seeded*'
#include <doctest/doctest.h>

#include <cstdlib>

#include "polling/promises.hpp"

namespace io2mqtt::polling::model {
namespace {

constexpr Duration kFaultyTime = 12s;

uint64_t number_from(const char* variable, uint64_t otherwise) {
  const char* text = std::getenv(variable);
  return text != nullptr ? std::strtoull(text, nullptr, 10) : otherwise;
}

ModuleSpec spec_for(bool guarded, Millis poll) {
  return {.timing = {.poll = poll}, .points = guarded ? guarded_points() : std::map<std::string, PointOptions>()};
}

RequestedWrite random_write(World& world, size_t relay, bool guarded) {
  const std::string name = fmt::format("do{}", relay + 1);
  const bool timed = relay < kTimedRelays;
  switch (world.below(8)) {
    case 0: return {name, "toggle"};
    case 1:
    case 2:
      if (timed || guarded) return {name, int64_t{std::array{30, 500, 2000}.at(world.below(3))}, true};
      break;
    case 3:
      if (timed) return {name + "_pulse_ms", int64_t{world.one_in(2) ? 0 : 700}};
      break;
    case 4: return {name + "_power_on", world.one_in(2)};
    default: break;
  }
  return {name, world.one_in(2)};
}

/// Runs until all is as it must be once the faults have ended.
void check_recovery(World& world, GatewayModel& gateway, Promises& promises) {
  std::string unsettled;
  for (const TimePoint end = world.now() + 90s; world.now() < end;) {
    gateway.run_until(world.now() + 1s);
    unsettled = promises.unsettled();
    if (unsettled.empty()) return;
  }
  throw std::runtime_error(unsettled);
}

void seeded_run(World& world) {
  WireModel wire(world, kWireKinds.at(world.below(kWireKinds.size())), 1 + world.below(2));
  const bool guarded = world.one_in(2);
  const int fault_odds = std::array{0, 4, 8, 20, 60}.at(world.below(5));
  wire.closes_after_each_reply = !wire.kind.serial && world.one_in(10);
  for (DeviceModel& device : wire.devices) {
    device.clears_on_read = world.one_in(4);
    device.only_writes_multiple = world.one_in(8);
    device.has_timers = !world.one_in(3);
    device.relays[0].pulse_ms = world.one_in(4) ? 900 : 0;
  }
  world.note("{}, {} guards", wire.kind.name, guarded ? "with" : "without");
  GatewayModel gateway(world, wire, spec_for(guarded, world.one_in(4) ? 300ms : 1500ms));
  Promises promises(world, wire, gateway);

  const TimePoint calm = world.now() + kFaultyTime;
  // In some runs one kind of fault is all there is, so that it comes many times in a row.
  const int only = world.one_in(3) ? world.below(kFaultCount) : 0;
  const int failing_block = fault_odds > 0 && world.one_in(6) ? kValueRegisters.at(world.below(3)) : 0;
  const Fault block_fault = world.one_in(2) ? Fault::failure : Fault::lost_request;
  wire.fault_for = [&](std::string_view request) {
    if (fault_odds == 0 || world.now() >= calm) return Fault::none;
    if (failing_block != 0 && request.at(1) == 3 && request.at(3) == failing_block) return block_fault;
    return world.one_in(fault_odds) ? static_cast<Fault>(only != 0 ? only : world.below(kFaultCount)) : Fault::none;
  };

  for (int event = 0; event < 24; ++event) {
    world.after(world.between(0ms, std::chrono::floor<Millis>(kFaultyTime)), [&] {
      DeviceModel& device = wire.devices.at(world.below(static_cast<int>(wire.devices.size())));
      const auto relay = static_cast<size_t>(world.below(kRelays));
      const int what = world.below(fault_odds == 0 ? 16 : 20);
      if (what < 7) {
        std::vector<RequestedWrite> writes{random_write(world, relay, guarded)};
        if (world.one_in(3)) writes.push_back(random_write(world, (relay + 1 + world.below(3)) % kRelays, guarded));
        promises.command(device.unit, std::move(writes));
      } else if (what < 10) {
        device.count(static_cast<uint16_t>(1 + world.below(5)));
      } else if (what < 12) {
        device.versions.at(world.below(3)) = static_cast<uint8_t>(world.below(4));
      } else if (what < 14) {
        promises.foreign_read(device.unit);
      } else if (what == 14) {
        promises.set_broker(world.one_in(3));
      } else if (what == 15) {
        promises.switch_by_hand(device.unit, relay % 2, world.one_in(2));
      } else if (what < 18) {
        gateway.reload(device.unit);
      } else if (what == 18) {
        gateway.wall_step = world.one_in(2) ? 1h : -1h;
      } else if (world.one_in(3)) {
        gateway.crash();
      }
    });
  }
  for (TimePoint time = world.now(); fault_odds == 0 && time < calm; time += 500ms) {
    world.at(time, [&] { promises.check_time_limits(); });
  }
  gateway.run_until(calm);
  promises.set_broker(true);
  check_recovery(world, gateway, promises);
}

/// One command, with one fault at one of its requests. False if the command has fewer.
bool scripted_run(World& world, WireKind kind, const std::vector<RequestedWrite>& writes, Fault fault, int step) {
  WireModel wire(world, kind, 1);
  DeviceModel& device = wire.device(1);
  device.has_timers = step % 2 == 0;
  device.relays[0].power_on = true;
  device.switch_relay(3, true);
  GatewayModel gateway(world, wire, spec_for(true, 5s));
  Promises promises(world, wire, gateway);
  gateway.run_until([&] { return gateway.all_online(); });
  promises.foreign_read(1);
  gateway.run_until(world.now() + 100ms);

  int requests = 0;
  const TimePoint calm = world.now() + 900ms;
  wire.fault_for = [&](std::string_view) { return world.now() < calm && requests++ == step ? fault : Fault::none; };
  promises.command(1, writes);
  gateway.run_until(calm + 4s);
  check_recovery(world, gateway, promises);
  return requests > step;
}

/// Runs it again with a transcript if it breaks a promise. False if it did.
bool keeps_promises(uint64_t seed, const std::function<void(World&)>& run) {
  for (const bool again : {false, true}) {
    World world(seed);
    world.keeps_transcript = again;
    try {
      run(world);
      return true;
    } catch (const std::runtime_error& broken) {
      if (again) FAIL_CHECK(world.transcript << "Run " << seed << " broke the promise: " << std::string(broken.what()));
    }
  }
  return false;
}

}  // namespace

TEST_CASE("seeded runs keep every promise") {
  const uint64_t first = number_from("IO2MQTT_SIM_FIRST", 0);
  const uint64_t runs = number_from("IO2MQTT_SIM_RUNS", std::getenv("IO2MQTT_SANITIZED") != nullptr ? 300 : 4000);
  uint64_t kept = 0;
  for (uint64_t seed = first; seed < first + runs && seed - first - kept < 3; ++seed)
    kept += keeps_promises(seed, seeded_run);
  CHECK(kept == runs);
}

TEST_CASE("every fault at every step of every command keeps every promise, on every framing") {
  const std::vector<std::vector<RequestedWrite>> commands{{{"do2", true}},
                                                          {{"do1", "toggle"}},
                                                          {{"do1", int64_t{500}, true}},
                                                          {{"do1", int64_t{500}, true}, {"do2", true}},
                                                          {{"do1_pulse_ms", int64_t{700}}, {"do2_power_on", true}},
                                                          {{"do3", int64_t{200}, true}, {"do4", false}}};
  uint64_t seed = 0;
  for (const WireKind& kind : kWireKinds) {
    for (const auto& writes : commands) {
      for (int fault = 1; fault < kFaultCount; ++fault) {
        bool reached = true;
        for (int step = 0; reached; ++step) {
          REQUIRE(keeps_promises(++seed, [&](World& world) {
            reached = scripted_run(world, kind, writes, static_cast<Fault>(fault), step);
          }));
        }
      }
    }
    if (std::getenv("IO2MQTT_SANITIZED") != nullptr) break;
  }
  CHECK(seed > 500);
}

}  // namespace io2mqtt::polling::model

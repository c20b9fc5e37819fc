// Seeded runs of the real polling against models of devices that misbehave. To run more, or to see one run step by
// step:
//   IO2MQTT_SIM_RUNS=1000000 unit-polling -tc='seeded*'
//   IO2MQTT_SIM_FIRST=4711 IO2MQTT_SIM_RUNS=1 unit-polling -tc='seeded*'
#include <doctest/doctest.h>

#include <cstdlib>

#include "polling/runs/rule_run.hpp"
#include "polling/runs/run_steps.hpp"
#include "polling/runs/seeded_run.hpp"
#include "polling/site.hpp"

namespace io2mqtt::polling::model {
namespace {

uint64_t number_from(const char* variable, uint64_t otherwise) {
  const char* text = std::getenv(variable);
  return text != nullptr ? std::strtoull(text, nullptr, 10) : otherwise;
}

/// One command, with one fault at one of its requests. False if the command has fewer.
bool scripted_run(World& world, WireKind kind, const std::vector<RequestedWrite>& writes, Fault fault, int step) {
  WireModel wire(world, kind, 1);
  DeviceModel& device = wire.device(1);
  device.has_timers = step % 2 == 0;
  device.relays[0].power_on = true;
  device.switch_relay(3, true);
  GatewayModel gateway(world, wire, {.timing = {.poll = 5s}, .points = guarded_points()});
  gateway.run_until([&] { return gateway.all_online(); });
  read_as_client(world, wire, gateway, 1);
  gateway.run_until(world.now() + 100ms);

  int requests = 0;
  const TimePoint calm = world.now() + 900ms;
  wire.fault_for = [&](std::string_view) { return world.now() < calm && requests++ == step ? fault : Fault::none; };
  gateway.submit(1, writes);
  gateway.run_until(calm);
  settle_and_judge(world, wire, gateway);
  return requests > step;
}

/// What it throws, or nothing.
std::optional<std::string> failure_of(World& world, const std::function<void(World&)>& run) {
  try {
    run(world);
    return std::nullopt;
  } catch (const std::exception& broken) {
    return broken.what();
  }
}

/// A run that breaks a promise has failed. It is then run once more, but only for its transcript.
bool keeps_promises(uint64_t seed, const std::function<void(World&)>& run) {
  World world(seed);
  const auto broken = failure_of(world, run);
  if (!broken) return true;
  World again(seed);
  again.keeps_transcript = true;
  const bool is_same = failure_of(again, run) == broken;
  FAIL_CHECK(again.transcript << "Run " << seed << " broke the promise: " << *broken
                              << std::string(is_same ? "" : "\nThe transcript is of a run that went otherwise."));
  return false;
}

void check_seeds(const std::function<void(World&)>& run, uint64_t usual_runs, uint64_t sanitized_runs) {
  const uint64_t first = number_from("IO2MQTT_SIM_FIRST", 0);
  const uint64_t runs =
      number_from("IO2MQTT_SIM_RUNS", std::getenv("IO2MQTT_SANITIZED") != nullptr ? sanitized_runs : usual_runs);
  uint64_t kept = 0;
  while (kept < runs && keeps_promises(first + kept, run)) ++kept;
  CHECK(kept == runs);
}

}  // namespace

TEST_CASE("seeded runs keep every promise") { check_seeds(run_seeded, 4000, 300); }

TEST_CASE("seeded runs with rules keep every promise") { check_seeds(run_seeded_with_rules, 1500, 100); }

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

// A relay's `control`, one sequence each, in simulated time.
#include <doctest/doctest.h>

#include "polling/house.hpp"

namespace io2mqtt::polling::model {
namespace {

/// do3 fills a tank: on below 30, and off above 70.
struct Pump : House {
  explicit Pump(Millis poll = 100ms) : House(kTcp, poll) {
    options.control = {{"m2", "level"}, ControlSpec::Limits{{30, false}, {70, true}}};
    options.guards.off_at_stop = true;
  }

  /// Whether it runs a second after the tank has that level.
  bool runs_at(uint16_t level) {
    sensors.set_level(level);
    run(1s);
    return is_on(2);
  }
  bool is_auto() const { return gateway.value("do3_auto") == Value(true); }
  ControlSpec& control() { return options.control.value(); }

  PointOptions& options = entry().points["do3"];
};

}  // namespace

TEST_CASE("a control switches at its limits, and leaves the relay between them") {
  Pump pump;
  pump.gateway.set_broker(false);
  pump.start();
  CHECK(!pump.runs_at(30));
  CHECK(pump.runs_at(29));
  CHECK(pump.runs_at(70));
  CHECK(!pump.runs_at(71));
  CHECK(!pump.runs_at(50));
  CHECK(pump.rule_events() == Texts{"do3=true by m2/level", "do3=false by m2/level"});
  CHECK(pump.writes.size() == 2);
}

TEST_CASE("a control keeps min_on_s and min_off_s, the second also from a start") {
  Pump pump;
  pump.control().min_on = 5s;
  pump.control().min_off = 8s;
  pump.sensors.set_level(10);
  pump.start();
  REQUIRE(pump.gateway.run_until([&] { return pump.is_on(2); }));
  CHECK(seconds_at(pump.world.now()) == doctest::Approx(8.2).epsilon(0.025));
  CHECK(pump.runs_at(90));
  pump.run(5s);
  CHECK(pump.seconds_on(2) == doctest::Approx(5.1).epsilon(0.02));
  pump.runs_at(10);
  pump.run(10s);
  CHECK(-pump.seconds_on(2) == doctest::Approx(8.1).epsilon(0.012));
}

TEST_CASE("unless holds a relay off at once, also against a command, and while it is null") {
  Pump pump;
  pump.control().min_on = 60s;
  pump.control().unless = {"m2", "di2"};
  pump.control().unknown = true;
  pump.start();
  CHECK(pump.runs_at(10));
  pump.sensors.set_input(1, true);
  CHECK(!pump.runs_at(10));
  CHECK(pump.rule_events().back() == "do3=false by m2/di2");
  CHECK(pump.gateway.command(R"({"do3": true})").outcome == Outcome::interlocked);
  pump.sensors.set_input(1, false);
  CHECK(pump.runs_at(10));
  pump.mute(2);
  pump.run(4s);
  CHECK(!pump.is_on(2));
}

TEST_CASE("while its source is null or away, a control does as unknown says") {
  for (const auto unknown : {std::optional(false), std::optional(true), std::optional<bool>()}) {
    for (const bool was_on : {false, true}) {
      for (const bool is_away : {false, true}) {
        Pump pump;
        pump.control().min_on = 60s;
        pump.control().unknown = unknown;
        pump.start();
        REQUIRE(pump.runs_at(was_on ? 10 : 90) == was_on);
        is_away ? pump.mute(2) : pump.sensors.set_level(kNoLevel);
        pump.run(4s);
        CHECK(pump.is_on(2) == unknown.value_or(was_on));
      }
    }
  }
}

TEST_CASE("after a crash or a reload a control waits for its source's first reading, but not for ever") {
  Pump pump;
  pump.start();
  pump.runs_at(10);
  pump.runs_at(50);
  pump.crash_and_start();
  for (const uint8_t unit : {uint8_t{1}, uint8_t{2}}) {
    pump.gateway.reload(unit);
    pump.run(10s);
  }
  CHECK(pump.writes == Texts{"5:2=1"});
  pump.mute(2);
  pump.gateway.crash();
  pump.run(9s);
  CHECK(pump.writes == Texts{"5:2=1", "5:2=0"});
}

TEST_CASE("a control puts its relay right after a stop, a power cut and another master") {
  Pump pump;
  pump.start();
  pump.runs_at(10);
  pump.gateway.stop();
  pump.run(1s);
  CHECK(!pump.is_on(2));
  pump.start();
  CHECK(pump.runs_at(10));
  pump.device.cut_power(3s);
  pump.run(15s);
  CHECK(pump.is_on(2));
  pump.runs_at(90);
  pump.device.switch_relay(2, true);
  CHECK(!pump.runs_at(90));
  CHECK(pump.is_auto());
}

TEST_CASE("a command turns NAME_auto off until a command turns it on, also across a crash") {
  Pump pump;
  pump.start();
  CHECK(pump.runs_at(10));
  CHECK(pump.is_auto());
  CHECK(pump.gateway.command(R"({"do3": false})").outcome == Outcome::ok);
  pump.crash_and_start();
  CHECK(!pump.runs_at(10));
  CHECK(!pump.is_auto());
  CHECK(pump.gateway.command(R"({"do3_auto": true})").outcome == Outcome::ok);
  CHECK(pump.runs_at(10));
  CHECK(pump.is_auto());
}

TEST_CASE("a run by hand is ended by a crossing of the off limit, and not by a level that is past it already") {
  Pump pump;
  pump.start();
  pump.runs_at(90);
  CHECK(pump.gateway.command(R"({"do3": true})").outcome == Outcome::ok);
  CHECK(pump.runs_at(95));
  CHECK(pump.runs_at(50));
  SUBCASE("while the gateway runs") {}
  SUBCASE("while it is down") {
    pump.run(1s);
    pump.gateway.crash();
    pump.runs_at(90);
    pump.start();
  }
  CHECK(!pump.runs_at(90));
  CHECK(!pump.runs_at(10));
}

TEST_CASE("max_on_s turns NAME_auto off, which is on disk before it is published") {
  Pump pump;
  pump.options.guards.max_on = 5s;
  pump.start();
  pump.runs_at(10);
  SUBCASE("on a quick disk") {}
  SUBCASE("on a slow one") { pump.gateway.store.suffer(StoreModel::Trouble::slow, 20s); }
  REQUIRE(pump.gateway.run_until([&] { return !pump.is_auto(); }));
  pump.crash_and_start();
  pump.run(20s);
  CHECK(pump.writes == Texts{"5:2=1", "5:2=0"});
  CHECK(!pump.is_auto());
}

TEST_CASE("a control's retry does not start max_on_s anew") {
  Pump pump(4s);
  pump.options.guards.max_on = 6s;
  pump.start();
  pump.once(Fault::lost_reply, is_write);
  pump.runs_at(10);
  pump.run(30s);
  CHECK(!pump.is_on(2));
  CHECK(pump.seconds_on(2) == doctest::Approx(6.3).epsilon(0.05));
}

TEST_CASE("the failsafe of a controlled relay acts only while NAME_auto is off") {
  Pump pump;
  pump.options.guards.failsafe = {false, 2s};
  pump.start();
  pump.runs_at(10);
  pump.gateway.set_broker(false);
  pump.run(10s);
  pump.gateway.reload(1);
  pump.run(1s);
  pump.crash_and_start();
  pump.run(10s);
  CHECK(pump.writes == Texts{"5:2=1"});
  pump.gateway.set_broker(true);
  CHECK(pump.gateway.command(R"({"do3": true})").outcome == Outcome::ok);
  pump.gateway.set_broker(false);
  pump.run(3s);
  CHECK(!pump.is_on(2));
}

TEST_CASE("a control whose write fails tries again at a bounded pace, and shows in problems") {
  Pump pump;
  pump.start();
  pump.wire.fault_for = [](std::string_view) { return Fault::refused_write; };
  pump.runs_at(10);
  pump.run(59s);
  CHECK(pump.writes.size() == 9);
  CHECK(pump.has_problem("do3: its control cannot switch it on"));
  pump.mute(0);
  pump.run(11s);
  CHECK(pump.is_on(2));
  CHECK(!pump.has_problem("do3"));
}

TEST_CASE("a control waits for the other relay of its interlock") {
  Pump pump;
  pump.options.guards.interlock = pump.entry().points["do4"].guards.interlock = "pair";
  pump.device.switch_relay(3, true);
  pump.start();
  CHECK(!pump.runs_at(10));
  CHECK(pump.gateway.events.empty());
  CHECK(pump.gateway.command(R"({"do4": false})").outcome == Outcome::ok);
  CHECK(pump.runs_at(10));
}

}  // namespace io2mqtt::polling::model

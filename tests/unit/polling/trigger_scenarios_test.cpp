// Triggers, one sequence each, in simulated time.
#include <doctest/doctest.h>

#include "polling/house.hpp"

namespace io2mqtt::polling::model {
namespace {

Trigger on_rise(const char* input, Action action, Millis off_after = 0ms) {
  return {{"m2", input}, Trigger::When::rise, action, off_after};
}

}  // namespace

TEST_CASE("a press toggles a relay of another module with no broker, and the event names the cause") {
  for (const WireKind& kind : kWireKinds) {
    House house(kind);
    house.entry().points["do3"].triggers = {on_rise("di2", Action::toggle)};
    house.gateway.set_broker(false);
    house.start();
    house.press(1);
    house.press(1);
    CHECK(house.writes == Texts{"5:2=1", "5:2=0"});
    CHECK(house.rule_events() == Texts{"do3=true by m2/di2", "do3=false by m2/di2"});
  }
}

TEST_CASE("no trigger acts on a first reading, a reload, a restart, or an edge while its input was away") {
  House house;
  house.entry().points["do3"].triggers = {{{"m2", "di1"}, Trigger::When::change, Action::toggle}};
  house.sensors.set_input(0, true);
  house.start().run(1s);
  house.gateway.reload(1);
  house.run(1s);
  house.gateway.reload(2);
  house.run(15s);
  house.gateway.crash();
  house.run(100ms);
  house.press(0);
  house.start().run(1s);
  house.mute(2);
  house.press(0);
  house.run(5s);
  house.sensors.set_input(0, true);
  house.mute(0);
  house.start().run(2s);
  CHECK(house.writes.empty());
  house.sensors.set_input(0, false);
  house.run(1s);
  CHECK(house.writes == Texts{"5:2=1"});
}

TEST_CASE("several edges in one poll set a trigger off once") {
  House house(kTcp, 1s);
  house.entry().points["do3"].triggers = {on_rise("di1", Action::toggle)};
  house.start().run(3s);
  for (const bool on : {true, false, true, false, true, false}) house.sensors.set_input(0, on);
  house.run(5s);
  CHECK(house.writes == Texts{"5:2=1"});
}

TEST_CASE("for_s starts anew with each trigger, and ends on time across a crash") {
  House house;
  house.entry().points["do3"].triggers = {on_rise("di2", Action::on, 10s)};
  house.start();
  house.press(1);
  house.run(4200ms);
  house.press(1);
  house.run(2s);
  house.crash_and_start();
  house.run(20s);
  CHECK(house.seconds_on(2) == doctest::Approx(15).epsilon(0.02));
  CHECK(house.rule_events().back() == "do3=false by m2/di2");
}

TEST_CASE("a trigger's off is owed to a module that is away, also across a crash, and its on is not") {
  House house;
  house.entry().points["do3"].triggers = {on_rise("di2", Action::off)};
  house.entry().points["do4"].triggers = {on_rise("di3", Action::on)};
  house.device.switch_relay(2, true);
  house.start();
  house.wire.reply_for = [](std::string_view request) {
    return request[0] == 1 ? std::optional(exception_to(request, 11)) : std::nullopt;
  };
  house.run(5s);
  house.press(1);
  house.press(2);
  house.run(2s);
  SUBCASE("with a crash") { house.gateway.crash(); }
  SUBCASE("without") {}
  house.run(5s);
  house.wire.reply_for = {};
  house.run(20s);
  CHECK(house.writes == Texts{"5:2=0"});
  CHECK(house.rule_events() == Texts{"do3=false by m2/di2"});
}

TEST_CASE("a trigger keeps to an interlock") {
  House house;
  house.entry().points["do3"] = {.guards = {.interlock = "pair"}, .triggers = {on_rise("di2", Action::on)}};
  house.entry().points["do4"].guards.interlock = "pair";
  house.device.switch_relay(3, true);
  house.start();
  house.press(1);
  house.device.switch_relay(3, false);
  house.run(10s);
  CHECK(house.writes.empty());
}

TEST_CASE("a loop through the wiring is stopped with the relay off, and reported") {
  House house;
  PointOptions& relay = house.entry().points["do3"];
  SUBCASE("of a toggle") { relay.triggers = {{{"m2", "di2"}, Trigger::When::change, Action::toggle}}; }
  SUBCASE("of an on and an off") {
    relay.triggers = {on_rise("di2", Action::on), {{"m2", "di2"}, Trigger::When::fall, Action::off}};
  }
  SUBCASE("of a control") { relay.control = ControlSpec{.by = {"m2", "di2"}}; }
  house.device.switched = [&](size_t /*relay*/, bool on) { house.sensors.set_input(1, !on); };
  house.start().run(1s);
  house.sensors.set_input(1, true);
  house.run(40s);
  CHECK(house.writes.size() >= 18);
  CHECK(house.writes.size() <= 20);
  CHECK(!house.is_on(2));
  CHECK(house.has_problem("do3: its rules switched it 20 times"));
}

}  // namespace io2mqtt::polling::model

#include <string>
#include <string_view>

#include "config/support.hpp"

namespace io2mqtt::config {
namespace {

/// The module "m" has these keys. Beside it are "wall", "tank" and "any", which has no model.
std::string rule_site(std::string_view keys, std::string_view wall_points = "") {
  return fmt::format(R"({{"modules": [
      {{"name": "m", "host": "192.0.2.1", "model": "T7004", {}}},
      {{"name": "wall", "host": "192.0.2.2", "model": "N7282P", "points": {{{}}}}},
      {{"name": "tank", "host": "192.0.2.3", "model": "NA7348V",
        "derived": {{"low": {{"threshold": "ai1", "below": 1}}}}}},
      {{"name": "any", "host": "192.0.2.4"}}]}})",
                     keys, wall_points);
}

std::string ruled_relay(std::string_view keys, std::string_view wall_points = "") {
  return rule_site(fmt::format(R"("points": {{"do1": {{{}}}}})", keys), wall_points);
}

std::string with_control(std::string_view keys, std::string_view wall_points = "") {
  return ruled_relay(fmt::format(R"("control": {{{}}})", keys), wall_points);
}

std::string one_trigger(std::string_view input, std::string_view when, std::string_view action = "on") {
  return fmt::format(R"("triggers": [{{"input": "{}", "when": "{}", "do": "{}"}}])", input, when, action);
}

std::string with_cover(std::string_view keys, std::string_view points = "") {
  return rule_site(fmt::format(R"("covers": {{"c": {{{}}}}}, "points": {{{}}})", keys, points));
}

constexpr std::string_view kShutterKeys = R"("open": "do1", "close": "do2", "travel_s": 25)";
constexpr std::string_view kGateKeys = R"("pulse": "do1", "closed": "wall/di1", "travel_s": 15)";

TEST_CASE("rules are read, and printed so that they read the same") {
  const Config config = loaded(rule_site(R"(
      "points": {"do4": {"as": "Fan", "control": {"by": "tank/ai1", "on_above": 3.5, "off_below": -0.25,
                         "min_on_s": 0.007, "min_off_s": 60, "unless": "tank/low", "unknown": "KEEP"}}},
      "covers": {"shutter": {"open": "do1", "close": "do2", "travel_s": 25, "close_s": 22.5, "label": "卷帘",
                             "device_class": "blind", "triggers": [{"input": "any/di1", "when": "fall", "do": "stop"}]},
                 "gate": {"pulse": "do3", "closed": "wall/di8", "travel_s": 15}})",
                                         R"(
      "di1": {"gestures": true}, "do1": {"control": {"by": "m/do4", "unknown": true}, "off_at_stop": false},
      "do2": {"as": "light", "triggers": [{"input": "di1", "when": "double", "do": "toggle"},
                                          {"input": "tank/low", "when": "rise", "do": "on", "for_s": 0.1}]})"));
  const ModuleSpec& motors = config.modules.at(0);
  const ModuleSpec& wall = config.modules.at(1);
  const ControlSpec& fan = motors.points.at("do4").control.value();
  CHECK(fan.by == PointName{"tank", "ai1"});
  CHECK(fan.limits == ControlSpec::Limits{{3.5, true}, {-0.25, false}});
  CHECK(std::pair(fan.min_on, fan.min_off) == std::pair<Millis, Millis>(7ms, 60s));
  CHECK(!fan.unknown.has_value());
  CHECK(motors.points.at("do4").guards.off_at_stop);
  CHECK(!wall.points.at("do1").guards.off_at_stop);
  CHECK(wall.points.at("do1").control.value().unknown == true);
  CHECK(wall.points.at("do2").triggers.at(1) == Trigger{{"tank", "low"}, Trigger::When::rise, Action::on, 100ms});
  CHECK(motors.covers.at("shutter").close_time == 22500ms);
  CHECK(motors.covers.at("gate").is_gate());

  const Config again = loaded(config_text(config));
  for (const size_t index : {0U, 1U}) {
    CHECK(again.modules.at(index).points == config.modules.at(index).points);
    CHECK(again.modules.at(index).covers == config.modules.at(index).covers);
  }
  CHECK(config_text(again) == config_text(config));
}

TEST_CASE("a control's limits must leave a gap, the right way round") {
  const auto limits = [](std::string_view keys) { return with_control(fmt::format(R"("by": "tank/ai1", {})", keys)); };
  refused(limits(R"("on_below": 3, "off_above": 1)"), R"(below "off_above", or the relay would chatter; swap)");
  refused(limits(R"("on_above": 1, "off_below": 3)"), R"(above "off_below", or the relay would chatter; swap)");
  refused(limits(R"("on_below": 2, "off_above": 2)"), "move them apart");
  refused(limits(R"("on_below": 1, "off_below": 3)"), R"(use "on_below" with "off_above" to fill or heat)");
  refused(limits(R"("on_below": 1)"), "off_above");
  refused(limits(R"("min_on_s": 1)"), R"(tank/ai1 is a number; add "on_below")");
  refused(with_control(R"("by": "wall/di1", "on_below": 0, "off_above": 1)"), "take the limits out");
}

TEST_CASE("a control's other keys are checked") {
  refused(with_control(R"("min_on_s": 1)"), R"("by")");
  refused(with_control(R"("by": "wall/di1", "unknown": "off")"), R"(must be false, true or "keep")");
  refused(with_control(R"("by": "wall/di1", "min_off_s": -1)"), "min_off_s");
  refused(with_control(R"("by": "wall/di1", "unles": "wall/di2")"), "unless");
  refused(with_control(R"("by": "wall/di1", "unless": "tank/ai1")"), "tank/ai1 is not on or off");
}

TEST_CASE("a rule's source must exist, and be published") {
  refused(with_control(R"("by": "wal/di1")"), R"(no module is named "wal")");
  refused(with_control(R"("by": "wall/di9")"), R"("wall/di9": )");
  refused(with_control(R"("by": "di1")"), R"("di1": )");
  refused(with_control(R"("by": "wall/")"), R"(must be "POINT" or "MODULE/POINT")");
  refused(with_control(R"("by": "wall/di1", "unless": "tank/dry")"), R"("tank/dry": )");
  refused(with_control(R"("by": "wall/do1_power_on")"), "is a setting");
  refused(with_control(R"("by": "wall/di1")", R"("di1": {"enabled": false})"), "wall/di1 is not enabled");
  refused(ruled_relay(one_trigger("cellar/di1", "rise")), R"(no module is named "cellar")");
  refused(with_cover(R"("pulse": "do1", "closed": "tank/ai1", "travel_s": 15)"), "tank/ai1 is not on or off");
  refused(with_cover(kShutterKeys, R"("do3": {"control": {"by": "do1"}})"), "do1 is a relay of a cover");
  refused(with_cover(kShutterKeys, R"("do3": {"control": {"by": "c"}})"), "c is text");
}

TEST_CASE("a source without a model may be any point of a model that identifies itself") {
  CHECK(mistakes_in(with_control(R"("by": "any/ai8", "on_below": 1, "off_above": 3)")).empty());
  CHECK(mistakes_in(ruled_relay(one_trigger("any/di8", "rise"))).empty());
  refused(with_control(R"("by": "any/level")"), R"("any/level": )");
}

TEST_CASE("controls that would follow themselves are refused once") {
  refused(with_control(R"("by": "do1")"), "this relay would follow itself: m/do1, m/do1;");
  refused(with_control(R"("by": "wall/di1", "unless": "do1")"), "would follow itself");
  refused(with_control(R"("by": "wall/do1")", R"("do1": {"control": {"by": "do2"}},
                                                  "do2": {"control": {"by": "di1", "unless": "m/do1"}})"),
          "would follow itself: m/do1, wall/do1, wall/do2, m/do1;");
  CHECK(mistakes_in(with_control(R"("by": "wall/do1", "unless": "wall/do2")", R"("do1": {"control": {"by": "do2"}})"))
            .empty());
}

TEST_CASE("a rule needs a relay that it may switch, and no rival") {
  constexpr std::string_view control = R"("control": {"by": "wall/di1"})";
  const std::string triggers = one_trigger("wall/di2", "rise");
  const auto both = [](std::string_view one, std::string_view other) {
    return ruled_relay(fmt::format("{}, {}", one, other));
  };
  refused(both(control, triggers), R"(these would fight the relay's "control")");
  refused(both(control, R"("failsafe": {"value": true})"), "can only fail to off");
  for (const std::string_view rule : {control, std::string_view(triggers)}) {
    refused(both(rule, R"("writable": false)"), "do1 is locked, so nothing may switch it");
    refused(both(rule, R"("enabled": false)"), "do1 is not enabled");
    refused(ruled_relay("", fmt::format(R"("di3": {{{}}})", rule)), "only a relay can have this");
  }
  refused(ruled_relay(R"("as": "lamp")"), "light");
}

TEST_CASE("a pulse needs someone to time it") {
  for (const std::string& rule : {one_trigger("wall/di1", "rise", "pulse"), std::string(R"("as": "button")")}) {
    refused(ruled_relay(rule + R"(, "invert": true)"), R"(cannot time a pulse of do1; add "gateway_pulse": true)");
    CHECK(mistakes_in(ruled_relay(rule + R"(, "invert": true, "gateway_pulse": true)")).empty());
  }
}

TEST_CASE("a trigger's input must give the edge that it waits for") {
  refused(ruled_relay(one_trigger("wall/do1", "rise")), R"(wall/do1 is no input; name one or a "threshold")");
  refused(ruled_relay(one_trigger("tank/low", "long")), "tank/low is no input; name one");
  refused(ruled_relay(one_trigger("wall/di1", "short")), R"(give it "gestures": true)");
  refused(ruled_relay(one_trigger("wall/di1", "double"), R"("di1": {"gestures": {"double_ms": 0}})"),
          "has no double press");
  refused(ruled_relay(one_trigger("wall/di1", "rise"), R"("di1": {"events": false})"), "sends no events");
  CHECK(mistakes_in(ruled_relay(one_trigger("wall/di1", "long"), R"("di1": {"events": false, "gestures": true})"))
            .empty());
}

TEST_CASE("a trigger's own keys are checked") {
  refused(ruled_relay(one_trigger("wall/di1", "rising")), "rise");
  refused(ruled_relay(one_trigger("wall/di1", "rise", "open")), "toggle");
  refused(ruled_relay(R"("triggers": [{"input": "wall/di1", "when": "rise", "do": "toggle", "for_s": 5}])"),
          R"(this goes with "do": "on" only)");
  refused(ruled_relay(R"("triggers": [{"input": "wall/di1", "when": "rise", "do": "on", "for_s": 0}])"), "for_s");
  refused(ruled_relay(R"("triggers": [{"input": "wall/di1", "when": "rise", "do": "on"},
                                      {"input": "wall/di1", "when": "change", "do": "off"}])"),
          "acts on the same edge");
}

TEST_CASE("a cover has two relays, or a relay and a contact") {
  refused(with_cover(R"("open": "do1", "travel_s": 25)"), R"("close")");
  refused(with_cover(R"("open": "do1", "close": "do2")"), R"("travel_s")");
  refused(with_cover(R"("pulse": "do1", "travel_s": 15)"), R"("closed")");
  refused(with_cover(fmt::format(R"({}, "close_s": 9)", kGateKeys)), R"(or else "pulse" and "closed")");
  refused(with_cover(fmt::format("{}, {}", kGateKeys, one_trigger("wall/di2", "rise", "stop"))), "TOGGLE");
  refused(with_cover(fmt::format("{}, {}", kShutterKeys, one_trigger("wall/di2", "rise", "on"))), "STOP");
  refused(with_cover(R"("open": "do1", "close": "do9", "travel_s": 25)"), R"("do9": )");
  refused(with_cover(R"("open": "do1", "close": "do2_pulse_ms", "travel_s": 25)"), "do2_pulse_ms is no relay");
}

TEST_CASE("nothing else may switch a cover's relay") {
  refused(with_cover(R"("open": "do1", "close": "do1", "travel_s": 25)"), R"(the cover "c" has do1 already)");
  refused(rule_site(fmt::format(R"("covers": {{"a": {{{}}}, "b": {{{}}}}})", kShutterKeys, kGateKeys)),
          R"(the cover "a" has do1 already)");
  refused(with_cover(kShutterKeys, R"("do2": {"writable": false})"), "do2 is locked");
  for (const std::string_view keys : {R"("control": {"by": "wall/di1"})", R"("as": "light")", R"("interlock": "x")",
                                      R"("failsafe": {"value": true})"}) {
    refused(with_cover(kShutterKeys, fmt::format(R"("do1": {{{}}})", keys)), "only the cover may switch do1");
  }
}

TEST_CASE("the points that rules add need names of their own") {
  refused(rule_site(fmt::format(R"("covers": {{"do4": {{{}}}}})", kShutterKeys)), "do4");
  refused(rule_site(fmt::format(R"("covers": {{"c": {{{}}}}}, "derived": {{"c_position": {{"hours": "do4"}}}})",
                                kShutterKeys)),
          "c_position");
  refused(rule_site(R"("points": {"do1": {"control": {"by": "wall/di1"}}}, "derived": {"do1_auto": {"hours": "do4"}})"),
          "do1_auto");
}

}  // namespace
}  // namespace io2mqtt::config

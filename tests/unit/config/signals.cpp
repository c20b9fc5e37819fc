#include <string>
#include <string_view>

#include "config/support.hpp"
#include "device/profile/layout.hpp"

namespace io2mqtt::config {
namespace {

/// An empty model is left out.
std::string signal_site(std::string_view model, std::string_view keys) {
  return fmt::format(R"({{"modules": [{{"name": "m", "host": "192.0.2.1", {} {}}}]}})",
                     model.empty() ? "" : fmt::format(R"("model": "{}",)", model), keys);
}

std::string with_point(std::string_view name, std::string_view keys, std::string_view model = "") {
  return signal_site(model, fmt::format(R"("points": {{"{}": {{{}}}}})", name, keys));
}

std::string with_derived(std::string_view entries, std::string_view model = "N7282P") {
  return signal_site(model, fmt::format(R"("derived": {{{}}})", entries));
}

/// Holds the profile "plant".
MemoryDisk disk_with_plant(std::string_view entries) {
  MemoryDisk disk;
  disk.files["/etc/io2mqtt/profiles/plant.json"] = fmt::format(R"({{"model": "plant", "points": [{}]}})", entries);
  return disk;
}

std::string plant_point(std::string_view kind, std::string_view keys) {
  return fmt::format(R"({{"name": "p", "kind": "{}", "table": "holding", "address": 0, {}}})", kind, keys);
}

Point point_as_configured(const Config& config, std::string_view name) {
  const ModuleSpec& spec = config.modules.at(0);
  const Layout layout = make_layout(*config.catalog->by_model(spec.model), spec);
  return layout.points.at(layout.index_of(name).value());
}

std::string warnings_about(std::string_view text, const MemoryDisk& disk = {}) {
  return joined(config_warnings(loaded(text, disk)));
}

TEST_CASE("signals are read, and printed so that they read the same") {
  const Config config = loaded(signal_site("", R"(
      "points": {"ai1": {"range": {"from": [0.8, 4], "to": [3.5, -0.1]}, "factor": 1e-3, "valid": [-0.09, 3.72]},
                 "di1": {"debounce_ms": 0, "gestures": true}, "di2": {"debounce_ms": 150, "gestures": false},
                 "di3": {"gestures": {"long_ms": 2000, "double_ms": 0}}},
      "derived": {"flow": {"rate": "count1", "per": "MIN", "zero_after_s": 60, "label": "流量", "unit": "L/min",
                           "scale": 0.1, "precision": 1, "deadband": 0.5, "device_class": "volume_flow_rate"},
                  "leak": {"threshold": "flow", "above": 0, "for_s": 7200, "events": false},
                  "low": {"threshold": "ai1", "below": -0.25, "hysteresis": 0.1, "for_s": 0.007},
                  "wire": {"missing": "ai1", "enabled": false}, "run": {"hours": "do1", "writable": false},
                  "starts": {"starts": "low"}, "rest": {"sum": ["-count1", "count2"]}})"));
  const ModuleSpec& spec = config.modules.at(0);
  CHECK(spec.points.at("ai1").range == Range{{0.8, 4}, {3.5, -0.1}});
  CHECK(spec.points.at("ai1").factor == 0.001);
  CHECK(spec.points.at("ai1").valid == Interval{-0.09, 3.72});
  CHECK(spec.points.at("di1").gestures.value() == GestureTimes{1000ms, 300ms});
  CHECK(!spec.points.at("di2").gestures.value().has_value());
  CHECK(spec.points.at("di2").debounce == 150ms);
  CHECK(spec.points.at("di3").gestures.value() == GestureTimes{2000ms, 0ms});
  using enum Formula::Type;
  CHECK(spec.derived.at("flow").formula == Formula{rate, {{"count1"}}, 1min, 60s});
  CHECK(spec.derived.at("low").formula ==
        Formula{.type = threshold, .sources = {{"ai1"}}, .limit = {-0.25, false, 0.1}, .delay = 7ms});
  CHECK(spec.derived.at("rest").formula == Formula{sum, {{"count1", true}, {"count2", false}}});

  const Config again = loaded(config_text(config));
  CHECK(again.modules.at(0).points == spec.points);
  CHECK(again.modules.at(0).derived == spec.derived);
  CHECK(config_text(again) == config_text(config));
}

TEST_CASE("mistakes in range, factor and valid") {
  const auto on_ai1 = [](std::string_view keys) { return with_point("ai1", keys, "NA7348V"); };
  refused(on_ai1(R"("range": [1, 5])"), R"(ai1.range: must be an object, as in {"from": [1, 5], "to": [0, 3.5]})");
  refused(on_ai1(R"("range": {"from": [1, 5]})"), R"(ai1.range: "to" is missing; add it, as in "to": [0, 3.5])");
  refused(on_ai1(R"("range": {"form": [1, 5], "to": [0, 1]})"), R"(range.form: unknown key; did you mean "from"?)");
  refused(on_ai1(R"("range": {"from": [1, 5], "to": [0, 3,5]})"), "range.to: must be a list of two numbers");
  refused(on_ai1(R"("range": {"from": "4-20", "to": [0, 1]})"), "range.from: must be a list of two numbers");
  refused(on_ai1(R"("range": {"from": [1, "5"], "to": [0, 1]})"), "range.from[1]: must be a number, not text");
  refused(on_ai1(R"("range": {"from": [1, 1], "to": [0, 1]})"), "range.from: both numbers are the same");
  refused(on_ai1(R"("range": {"from": [0, 1e-200], "to": [0, 1]})"), R"(range: "from" and "to" differ too much)");
  refused(on_ai1(R"("factor": 0)"), "ai1.factor: a factor of 0 would lose the reading; use 1");
  refused(on_ai1(R"("factor": 1e300)"), "ai1.factor: 1e+300 is out of range");
  refused(on_ai1(R"("valid": 5)"), "ai1.valid: must be a list of two numbers, as in [-0.1, 3.7]");
  refused(on_ai1(R"("valid": [5, 0])"), "ai1.valid: the first number must be below the second");
  refused(on_ai1(R"("min": 0)"), R"(ai1.min: unknown key; did you mean "valid")");
  refused(on_ai1(R"("max": 5)"), R"(ai1.max: unknown key; did you mean "valid")");

  refused(with_point("di1", R"("range": {"from": [0, 1], "to": [0, 2]})"), "di1.range: only a number can have this");
  refused(with_point("do1", R"("factor": 2)"), "do1.factor: only a number can have this");
  refused(with_point("di1", R"("valid": [0, 1])"), "di1.valid: only a number can have this");
  refused(with_point("count1", R"("factor": -1)"), "count1.factor: a total only grows");
  refused(with_point("count1", R"("range": {"from": [0, 1], "to": [1, 0]})"), "count1.range: a total only grows");
  refused("{}", "valid: only a point that is read can have this",
          disk_with_plant(plant_point("setting", R"("write_only": true, "valid": [0, 1])")));
}

TEST_CASE("mistakes in debounce_ms and gestures") {
  refused(with_point("do1", R"("debounce_ms": 50)"), "do1.debounce_ms: only a digital input can have this");
  refused(with_point("ai1", R"("gestures": true)"), "ai1.gestures: only a digital input can have this");
  refused(with_point("di1", R"("debounce_ms": 0.5)"), "debounce_ms: 0.5 is out of range; use a whole number from 0");
  refused(with_point("di1", R"("gestures": ["long"])"), "di1.gestures: must be true, or an object such as");
  refused(with_point("di1", R"("gestures": {"long_ms": 1})"),
          "long_ms: 1 is out of range; use a whole number from 100");
  refused(with_point("di1", R"("gestures": {"double_ms": -1})"), "double_ms: -1 is out of range");
  refused(with_point("di1", R"("gestures": {"long": 500})"), "di1.gestures.long: unknown key");
}

TEST_CASE("mistakes in the form of a derived point") {
  refused(signal_site("", R"("derived": [])"), "derived: must be an object");
  refused(with_derived(R"("a": "count1")"), "derived.a: must be an object");
  refused(with_derived(R"("a": {"label": "A"})"), R"(derived.a: nothing says how it is worked out; add one of "rate")");
  refused(with_derived(R"("a": {"Hours": "do1"})"), R"(a.Hours: unknown key; did you mean "hours"?)");
  refused(with_derived(R"("a": {"hours": "do1", "starts": "do1"})"), R"(a.starts: this point is a "hours" already)");
  refused(with_derived(R"("a": {"hours": "do1", "invert": true})"), "a.invert: unknown key");
  refused(with_derived(R"("a": {"hours": ""})"), "a.hours: is empty");
  refused(with_derived(R"("a": {"hours": "pump/do1"})"), "a.hours: a derived point is worked out from its own module");

  refused(with_derived(R"("a": {"rate": "count1"})"), R"(derived.a: "per" is missing; add it, as in "per": "min")");
  refused(with_derived(R"("a": {"rate": "count1", "per": "week"})"), R"(a.per: unknown value "week")");
  refused(with_derived(R"("a": {"rate": "count1", "per": "s", "zero_after_s": 0})"), "zero_after_s: 0 is out of range");
  refused(with_derived(R"("a": {"hours": "do1", "per": "h"})"), R"(a.per: only a "rate" has this; take it out)");

  refused(with_derived(R"("a": {"threshold": "freq1"})"), R"(derived.a: the limit is missing; add "above" or "below")");
  refused(with_derived(R"("a": {"threshold": "freq1", "Above": 1})"), R"(did you mean "above"?)");
  refused(with_derived(R"("a": {"threshold": "freq1", "above": 2, "below": 1})"), "add a second derived point");
  refused(with_derived(R"("a": {"threshold": "freq1", "above": 2, "hysteresis": -1})"), "hysteresis: -1 is out of");
  refused(with_derived(R"("a": {"missing": "freq1", "for_s": -1})"), "a.for_s: -1 is out of range");
  refused(with_derived(R"("a": {"missing": "freq1", "above": 1})"), R"(a.above: only a "threshold" has this)");
  refused(with_derived(R"("a": {"starts": "do1", "for_s": 1})"), R"(only a "threshold" or a "missing" has this)");

  refused(with_derived(R"("a": {"sum": "count1"})"), "a.sum: must be a list, not text");
  refused(with_derived(R"("a": {"sum": []})"), "a.sum: the list is empty; name the points");

  std::string many;
  for (int number = 0; number <= 500; ++number) many += fmt::format(R"("p{}": {{"hours": "do1"}},)", number);
  refused(with_derived(many), "derived: has 501 entries, and the limit is 500");
}

TEST_CASE("a number in place of a source is told what belongs there") {
  refused(with_derived(R"("a": {"threshold": 3.2, "above": 1})"), R"(a.threshold: must name the point to watch; the)");
  refused(with_derived(R"("a": {"sum": ["count1", 5]})"), "a.sum[1]: must name a point of this module");
}

TEST_CASE("a sum takes any minus sign") {
  const Config config = loaded(with_derived(R"("a": {"sum": ["\u2212count1", "\u2013count2", "\uff0dcount3"]})"));
  CHECK(config.modules.at(0).derived.at("a").formula.sources ==
        std::vector<Formula::Source>{{"count1", true}, {"count2", true}, {"count3", true}});
}

TEST_CASE("mistakes in the name of a derived point") {
  refused(with_derived(R"("": {"hours": "do1"})"), R"("" is empty; give it one)");
  refused(with_derived(R"("run time": {"hours": "do1"})"), R"("run time" is not a point's name)");
  refused(with_derived(R"("ts": {"hours": "do1"})"), "is taken by a field of the payloads");
  refused(with_derived(R"("count1_raw": {"hours": "do1"})"),
          "the module has a point named count1_raw; choose another name");
  refused(with_derived(R"("ai1": {"hours": "do1"})", ""), "the module may have a point named ai1");
  CHECK(mistakes_in(with_derived(R"("ai1": {"hours": "do1"})")).empty());
}

TEST_CASE("a source that is missing, of the wrong kind or circular is refused with its place and the fix") {
  refused(with_derived(R"("a": {"rate": "cuont1", "per": "s"})"),
          R"(modules[0].derived.a.rate: "cuont1": N7282P has no such point; did you mean "count1"?)");
  refused(with_derived(R"("flow": {"rate": "count1", "per": "s"}, "a": {"missing": "flwo"})"), R"(mean "flow"?)");
  refused(with_derived(R"("a": {"missing": "voltage"})", ""), R"(if it is in a profile of yours, add "model")");
  refused(with_derived(R"("a": {"sum": ["count1", "-count9"]})"), R"(a.sum[1]: "count9": N7282P has no such point)");

  refused(with_derived(R"("a": {"rate": "di3", "per": "s"})"), "a.rate: di3 is an input; name its counter, count3");
  refused(with_derived(R"("a": {"rate": "freq1", "per": "s"})"), "a.rate: freq1 is no counter or total");
  refused(with_derived(R"("a": {"rate": "b", "per": "s"}, "b": {"sum": ["count1"]})"), "add up their rates");
  refused(with_derived(R"("a": {"threshold": "di1", "above": 0})"), "a.threshold: di1 is not a number");
  refused(with_derived(R"("a": {"sum": ["count1", "do1"]})"), "a.sum[1]: do1 is not a number");
  refused(with_derived(R"("a": {"hours": "freq1"})"),
          R"(is not on or off; name an input or a relay, or a "threshold")");
  refused(with_derived(R"("a": {"starts": "p"})", "plant"), "a.starts: p is never read; name a point that is",
          disk_with_plant(plant_point("do", R"("write_only": true)")));
  refused(signal_site("N7282P", R"("points": {"count1": {"unit": "L"}, "count2": {"unit": "m³"}},
                                   "derived": {"a": {"sum": ["count1", "count2"]}})"),
          R"(a.sum[1]: count2 is in "m³", and count1 in "L"; give both the same unit)");

  refused(with_derived(R"("a": {"missing": "a"})"), "derived.a: is worked out from itself: a from a; let one of them");
  refused(with_derived(R"("a": {"hours": "b"}, "b": {"threshold": "a", "above": 1}, "c": {"missing": "b"})"),
          "derived.a: is worked out from itself: a from b from a");
  // The point that rests on a mistaken one gets no message of its own.
  refused(with_derived(R"("a": {"hours": "b"}, "b": {"threshold": "freq1"})"), "derived.b: the limit is missing");
}

TEST_CASE("the options of a derived point must fit what it is") {
  refused(with_derived(R"("a": {"missing": "di1", "unit": "V"})"), "a.unit: only a number can have this");
  refused(with_derived(R"("a": {"hours": "di1", "events": true})"), "a.events: only a point that is on or off");
  refused(with_derived(R"("a": {"hours": "di1", "scale": -1})"), "a.scale: a total only grows");
  refused(with_derived(R"("a": {"sum": ["count1"], "writable": true})"), "a.writable: a can only be read");
  refused(with_derived(R"("a": {"rate": "count1", "per": "s", "device_class": "power"})"), "a.device_class: Home");
  refused(signal_site("N7282P", R"("derived": {"a": {"hours": "di1"}}, "points": {"a": {"label": "A"}})"),
          "points.a: N7282P has no such point");
}

TEST_CASE("a module's keys are laid over a profile's") {
  const MemoryDisk disk = disk_with_plant(
      plant_point("value", R"("scale": 0.5, "range": {"from": [4, 20], "to": [0, 8]}, "valid": [-1, 9], "unit": "A")"));
  const auto configured = [&](std::string_view keys) {
    return point_as_configured(loaded(with_point("p", keys, "plant"), disk), "p");
  };
  const Point plain = configured("");
  CHECK(std::pair(plain.scale, plain.offset) == std::pair(0.25, -2.0));

  const Point multiplied = configured(R"("factor": 10)");
  CHECK(std::pair(multiplied.scale, multiplied.offset) == std::pair(2.5, -20.0));
  CHECK(multiplied.valid == Interval{-10, 90});
  CHECK(multiplied.unit == "A");

  const Point mapped = configured(R"("range": {"from": [4, 20], "to": [8, 0]})");
  CHECK(std::pair(mapped.scale, mapped.offset) == std::pair(-0.25, 10.0));
  CHECK(mapped.valid == Interval{-1, 9});
  CHECK(mapped.unit.empty());
}

TEST_CASE("check warns of an input that is read too slowly for what is asked of it") {
  const auto about = [](std::string_view model, std::string_view keys) {
    return warnings_about(with_point("di1", keys, model));
  };
  CHECK(about("N7222", R"("debounce_ms": 50)") ==
        R"(c.json: di1 of the module "m": it is read every 100 ms, which is too slow for its "debounce_ms"; set )"
        R"("poll_ms" to 50 or less)");
  CHECK(about("N7222", R"("debounce_ms": 50, "poll_ms": 50)").empty());
  CHECK(about("N7222", R"("debounce_ms": 50, "enabled": false)").empty());

  for (const std::string_view model : {"N7222", "N7282P", ""}) CHECK(about(model, R"("gestures": true)").empty());
  constexpr std::string_view misses_presses = R"(too slow to see every press; set "poll_ms" to 100 or less)";
  CHECK(about("N7222", R"("gestures": true, "poll_ms": 250)").ends_with(misses_presses));
  CHECK(about("", R"("gestures": true, "poll_ms": 250)").ends_with(misses_presses));
  CHECK(
      about("N7282P", R"("gestures": {"double_ms": 0}, "poll_ms": 250, "debounce_ms": 250)").ends_with(misses_presses));
  CHECK(about("N7282P", R"("gestures": true, "debounce_ms": 250)").ends_with(R"(or set "double_ms" to 0)"));
  CHECK(about("N7282P", R"("gestures": true, "poll_ms": 250)").empty());
  CHECK(about("N7282P", R"("gestures": true, "poll_ms": 251)")
            .ends_with(R"(too slow to tell its "gestures" apart; set "poll_ms" to 250 or less)"));
  CHECK(about("N7222", R"("gestures": {"double_ms": 80})").ends_with(R"(apart; set "poll_ms" to 80 or less)"));

  CHECK(warnings_about(signal_site("plant", R"("poll_ms": 1000)"),
                       disk_with_plant(plant_point("di", R"("gestures": true)")))
            .ends_with(misses_presses));
}

TEST_CASE("check warns that min and max of a reading limit only commands") {
  const MemoryDisk disk = disk_with_plant(plant_point("value", R"("min": 0, "max": 10)"));
  CHECK(
      warnings_about(R"({"modules": [{"name": "a", "host": "a", "model": "plant"},
                                       {"name": "b", "host": "b", "model": "plant"}]})",
                     disk) ==
      R"(p of the model "plant": "min" and "max" limit only commands; to make a reading outside them null, add "valid")");
  CHECK(warnings_about("{}", disk).empty());
  CHECK(warnings_about(with_point("p", R"("valid": [0, 10])", "plant"), disk).empty());
  for (const std::string& point :
       {plant_point("value", R"("max": 10, "valid": [0, 10])"), plant_point("value", R"("max": 10, "writable": true)"),
        plant_point("setting", R"("max": 10)")}) {
    CHECK(warnings_about(with_point("p", "", "plant"), disk_with_plant(point)).empty());
  }
}

TEST_CASE("no built-in model gets a warning about its signals") {
  for (const Profile& profile : builtin_catalog().profiles) {
    const std::string warnings = warnings_about(signal_site(profile.model, R"("all_points": true)"));
    CHECK_MESSAGE((warnings.find("valid") == std::string::npos && warnings.find("poll_ms") == std::string::npos),
                  warnings);
  }
}

}  // namespace
}  // namespace io2mqtt::config

#include <string>
#include <string_view>

#include "config/support.hpp"

namespace io2mqtt::config {
namespace {

std::string guarded_site(std::string_view points, std::string_view keys = "") {
  return fmt::format(R"({{"modules": [{{"name": "m", "host": "192.0.2.1", {} "points": {{{}}}}}]}})", keys, points);
}

/// With a profile "board" that has `entries`.
Mistakes mistakes_on_board(std::string_view entries, std::string_view points, std::string_view profile_keys = "",
                           std::string_view module_keys = R"("model": "board",)") {
  MemoryDisk disk;
  disk.files["/etc/io2mqtt/profiles/board.json"] =
      fmt::format(R"({{"model": "board", {} "points": [{}]}})", profile_keys, entries);
  return mistakes_in(guarded_site(points, module_keys), disk);
}

constexpr std::string_view kPair = R"("do1": {"interlock": "g"}, "do2": {"interlock": "g"},)";
constexpr std::string_view kLimit = R"("do1": {"max_on_s": 5},)";

TEST_CASE("guards are read, and printed so that they read the same") {
  const Config config = loaded(guarded_site(R"(
      "do1": {"max_on_s": 1.5, "failsafe": {"value": true, "after_s": 9}, "interlock": "帘", "interlock_ms": 300},
      "do2": {"failsafe": {"value": false, "after_s": 9}, "interlock": "帘", "gateway_pulse": true, "invert": true},
      "do3": {"failsafe": {"value": false}}, "do4": {"off_at_stop": true})"));
  const auto& points = config.modules.at(0).points;
  CHECK(points.at("do1").guards == RelayGuards{1500ms, Failsafe{true, 9s}, "帘", 300ms, false});
  CHECK(points.at("do2").guards == RelayGuards{std::nullopt, Failsafe{false, 9s}, "帘", 0ms, true});
  CHECK(points.at("do3").guards.failsafe == Failsafe{false, 60s});
  CHECK(points.at("do4").guards == RelayGuards{.off_at_stop = true});
  CHECK(loaded(config_text(config)).modules.at(0).points == points);
}

TEST_CASE("guards that contradict each other or a lock are refused") {
  refused(guarded_site(R"("do1": {"max_on_s": 5, "writable": false})"), "do1.max_on_s: do1 is locked");
  refused(guarded_site(R"("di1": {"gateway_pulse": true})"), "di1.gateway_pulse: only a relay");
  refused(guarded_site(R"("do1": {"max_on_s": 0})"), "take this out for no limit");
  refused(guarded_site(R"("do1": {"failsafe": false})"), R"({"value": false, "after_s": 60})");
  refused(guarded_site(R"("do1": {"failsafe": {"after_s": 5}})"), R"("value" is missing)");
  refused(guarded_site(R"("do1": {"interlock": "g"})"), "do1.interlock: no other relay");
  refused(guarded_site(R"("do1": {"interlock_ms": 5})"), R"(do1.interlock_ms: this goes with "interlock")");
  refused(guarded_site(R"("do1": {"failsafe": {"value": true}, "enabled": false})"), "could never switch on");
  const auto with_failsafe = [](std::string_view second) {
    return guarded_site(fmt::format(R"("do1": {{"interlock": "g", "failsafe": {{"value": true}}}},
                                       "do2": {{"interlock": "g", "failsafe": {}}})",
                                    second));
  };
  refused(with_failsafe(R"({"value": true})"), "do1.failsafe: the failsafe of do2 switches on too");
  refused(with_failsafe(R"({"value": false, "after_s": 61})"), R"(make "after_s" at least 61)");
}

TEST_CASE("off_at_stop is refused where other guards are") {
  refused(guarded_site(R"("do1": {"off_at_stop": true, "writable": false})"), "do1.off_at_stop: do1 is locked");
  refused(guarded_site(R"("di1": {"off_at_stop": true})"), "di1.off_at_stop: only a relay");
  const std::string relay = R"({"name": "do1", "kind": "do", "table": "holding", "address": 0, "bit": 0)";
  check_only(mistakes_on_board(relay + R"(, "off_at_stop": true})", ""), R"(a module's "points")");
  check_only(mistakes_on_board(relay + R"(}, {"name": "all", "kind": "setting", "table": "holding", "address": 0})",
                               R"("do1": {"off_at_stop": true})"),
             "do1.off_at_stop: a command for all would switch do1");
}

TEST_CASE("a guard belongs to a module, and needs a relay that it can read and switch alone") {
  const std::string relays = R"({"name": "do{n}", "count": 2, "kind": "do", "table": "coil", "address": 0, )";
  CHECK(joined(mistakes_on_board(relays + R"("max_on_s": 5})", "")).find("a module's \"points\"") != std::string::npos);
  CHECK(mistakes_on_board(relays + R"("write_only": true})", kLimit).empty());
  CHECK(joined(mistakes_on_board(relays + R"("write_only": true})", kPair)).find("do2 cannot be read") !=
        std::string::npos);
  check_only(mistakes_on_board(relays + R"("write_only": true, "write_group": "all"})", kLimit), "switch it alone");
}

TEST_CASE("no other point may switch a guarded relay") {
  const std::string bits =
      R"({"name": "do{n}", "count": 2, "kind": "do", "table": "holding", "address": 0, "bit": 0},)";
  const std::string word = bits + R"({"name": "all", "kind": "setting", "table": "holding", "address": 0})";
  CHECK(mistakes_on_board(bits, kPair).empty());
  check_only(mistakes_on_board(word, kLimit), R"(do1 past this guard; add "all": {"writable": false})");
  CHECK(mistakes_on_board(word, std::string(kPair) + R"("all": {"writable": false})").empty());
  check_only(mistakes_on_board(word, kLimit, R"("identity": "B1",)", ""), R"(add "model", if the module is no board)");

  const std::string coded = R"(
      {"name": "do1", "kind": "do", "table": "coil", "address": 0, "write_table": "holding", "write_address": 9,
       "on_value": 1, "off_value": 2},
      {"name": "do2", "kind": "do", "table": "coil", "address": 1, "write_table": "holding", "write_address": 9,
       "on_value": 3, "off_value": 4},
      {"name": "order", "kind": "action", "table": "holding", "address": 9, "value": )";
  CHECK(mistakes_on_board(coded + "7}", kLimit).empty());
  check_only(mistakes_on_board(coded + "1}", kLimit), "a command for order would switch do1");
  check_only(mistakes_on_board(coded + "2}", kPair), "a command for order would switch do2");
}

TEST_CASE("a setup may not get round a guard") {
  constexpr std::string_view entries = R"(
      {"name": "do{n}", "count": 2, "kind": "do", "table": "holding", "address": 0, "write_table": "coil",
       "power_on": "start{n}"},
      {"name": "start{n}", "count": 2, "kind": "setting", "table": "coil", "address": 8},
      {"name": "raw", "kind": "setting", "table": "holding", "address": 0, "enabled": false})";
  constexpr std::string_view asks = R"("model": "board", "setup": true,)";
  CHECK(mistakes_on_board(entries, kPair, R"("setup": {"start1": false},)", asks).empty());
  CHECK(mistakes_on_board(entries, kPair, R"("setup": {"start1": true},)").empty());
  check_only(mistakes_on_board(entries, kPair, R"("setup": {"start1": true},)", asks), "do1 come on at power-up");
  check_only(mistakes_on_board(entries, kLimit, R"("setup": {"raw": 1},)", asks), "the setup writes raw");
}

}  // namespace
}  // namespace io2mqtt::config

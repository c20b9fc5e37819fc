#include <doctest/doctest.h>

#include "config/load.hpp"
#include "device/commands/command_check.hpp"
#include "device/values/payload.hpp"

namespace io2mqtt {
namespace {

Expected<std::vector<CheckedWrite>, Result> checked_command(const std::string& payload,
                                                            const std::optional<std::string>& point = {},
                                                            const ModuleSpec& spec = {.all_points = true}) {
  const auto command = parse_command(payload, point);
  if (!command) return failure(command.error());
  return check_writes(command->writes, make_layout(*builtin_catalog().by_model("N7282P"), spec));
}

std::string outcome_of(const std::string& payload, const std::optional<std::string>& point = {},
                       const ModuleSpec& spec = {.all_points = true}) {
  const auto actions = checked_command(payload, point, spec);
  return std::string(outcome_name(actions ? Outcome::ok : actions.error().outcome));
}

}  // namespace

TEST_CASE("a relay takes every spelling of on and off") {
  for (const char* on : {"ON", "on\r\n", "true", "True", "1", "1.0", "\"on\""}) {
    CAPTURE(on);
    CHECK(checked_command(on, "do1").value().at(0).on);
  }
  for (const char* off : {"OFF", "false", "False", "0", "\"off\""}) {
    CAPTURE(off);
    CHECK_FALSE(checked_command(off, "do1").value().at(0).on);
  }
  CHECK(checked_command("TOGGLE", "do1").value().at(0).verb == CheckedWrite::Verb::toggle);
  CHECK(checked_command("PULSE", "do1").value().at(0).verb == CheckedWrite::Verb::pulse);
  CHECK(checked_command(R"({"pulse_ms": 500, "id": 7})", "do1").value().at(0).pulse_ms == 500);
}

TEST_CASE("points are written in the order given") {
  const auto command = parse_command(R"({"do2": true, "id": "a", "do1": false})", {});
  CHECK(command->id == "\"a\"");
  CHECK(command->writes == std::vector<RequestedWrite>{{"do2", true}, {"do1", false}});
}

TEST_CASE("what is no command is refused") {
  for (const char* payload :
       {"\"x\"", "[]", "null", "{}", " ", "ON", "{\"id\":1}", "{\"do1\":null}", "{\"do1\":[true]}",
        "{\"do1\":true,\"do1\":false}", "{\"do1\":\"\xFF\"}", "{\"do1\":1e999}", R"({"do1":{"pulse_ms":5,"x":1}})",
        R"({"do1":true,"id":{}})", R"({"do1":{"pulse_ms":5},"do1_pulse_ms":9})"}) {
    CAPTURE(payload);
    CHECK(outcome_of(payload) == "bad_payload");
  }
  CHECK(outcome_of(std::string("{\"do1\":true}\0x", 14)) == "bad_payload");
  CHECK(checked_command(std::string(9, '[') + std::string(9, ']')).error().message.find("8 levels") !=
        std::string::npos);
  CHECK(checked_command(std::string(kMaxCommandBytes + 1, ' ')).error().message.find("64 KiB") != std::string::npos);
  CHECK(parse_command(R"({"id": "a", "do1": null})", {}).error().id == "\"a\"");
}

TEST_CASE("values are held against the point") {
  CHECK(outcome_of("65535", "do1_pulse_ms") == "ok");
  CHECK(outcome_of("65536", "do1_pulse_ms") == "out_of_range");
  CHECK(outcome_of("1.5", "do1_pulse_ms") == "out_of_range");
  CHECK(outcome_of("nan", "do1_pulse_ms") == "bad_payload");
  CHECK(outcome_of("2", "do1") == "out_of_range");
  CHECK(outcome_of(R"({"pulse_ms": 0})", "do1") == "out_of_range");
  CHECK(outcome_of("0", "di1_rise_latch") == "ok");
  CHECK(outcome_of("1", "di1_rise_latch") == "out_of_range");
  CHECK(outcome_of("ON", "di1") == "read_only");
  CHECK(outcome_of("ON", "do3") == "unknown_point");
  CHECK(outcome_of("0", "count1_raw", {}) == "unknown_point");
  CHECK(outcome_of("-1", "count1") == "out_of_range");
}

TEST_CASE("a locked relay locks its settings") {
  const ModuleSpec locked{.points = {{"do1", {.writable = false}}, {"do1_pulse_ms", {.writable = true}}}};
  for (const char* point : {"do1", "do1_power_on", "do1_pulse_ms"})
    CHECK(outcome_of("1", point, locked) == "read_only");
  CHECK(outcome_of("1", "do2_power_on", locked) == "ok");
}

TEST_CASE("a total is set in published units, to a fraction of a pulse") {
  const Total litres =
      checked_command("1234.5", "count1", {.points = {{"count1", {.scale = 0.001}}}}).value().at(0).total;
  CHECK(litres.pulses == 1234500);
  CHECK(litres.fraction == 0);
  const Total whole = checked_command("1234.5", "count1").value().at(0).total;
  CHECK(whole.pulses == 1234);
  CHECK(whole.fraction == 0.5);
}

TEST_CASE("results are strict JSON") {
  CHECK(result_json({Outcome::ok, "", "\"abc\"", {{"do1", true}, {"ai1_gain", 1.5}}}) ==
        R"({"ok":true,"id":"abc","confirmed":{"do1":true,"ai1_gain":1.5}})");
  CHECK(result_json({Outcome::offline, "a \"b\""}) == R"({"ok":false,"error":"offline","message":"a \"b\""})");
}

}  // namespace io2mqtt

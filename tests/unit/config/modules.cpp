#include "config/support.hpp"

namespace io2mqtt::config {
namespace {

std::string with_modules(std::string_view entries) {
  return fmt::format(R"({{"modules": [{}], "buses": [{{"name": "rs485", "device": "/dev/a"}}],
                          "listeners": [{{"port": 8008, "unit_id": 7, "allow": ["192.0.2.0/24"]}}]}})",
                     entries);
}

std::string with_module(std::string_view keys) { return with_modules(fmt::format(R"({{"name": "m", {}}})", keys)); }

std::string with_two(std::string_view first, std::string_view second) {
  return with_modules(fmt::format(R"({{"name": "a", {}}}, {{"name": "b", {}}})", first, second));
}

std::string with_points(std::string_view points, std::string_view model = {}) {
  return with_module(fmt::format(R"("host": "a.example", {} "points": {{{}}})",
                                 model.empty() ? "" : fmt::format(R"("model": "{}",)", model), points));
}

TEST_CASE("a name must fit in a topic") {
  const auto named = [](std::string_view name) {
    return with_modules(fmt::format(R"({{"name": "{}", "host": "a.example"}})", name));
  };
  for (const char* name : {"泵房", "a b.c", "a$", "Gateway", "<b>{{x}}", "\\ufffd"}) loaded(named(name));
  for (const char* name : {"a/b", "a+", "#"}) refused(named(name), "meaning in MQTT topics");
  for (const char* name : {"a\\n", "\\u007f", "\\u0085", "\\uffff", "\\ufdd0", "\\ud83f\\udffe"}) {
    refused(named(name), "control character");
  }
  refused(named("$SYS"), "brokers reserve");
  refused(named("gateway"), "is taken");
  refused(named("bus"), "is taken");
  refused(named(""), "is empty");
  refused(named("a\\u0000"), "NUL");
  refused(named(std::string(257, 'a')), "256 bytes");
  refused(with_modules(R"({"host": "a.example"})"), R"("name" is missing)");
}

TEST_CASE("serial_number needs a module that can tell its own") {
  const Config config = loaded(with_module(R"("host": "a.example", "serial_number": 4000000000)"));
  CHECK(config.modules.at(0).serial_number == 4000000000U);
  CHECK(loaded(config_text(config)).modules.at(0).serial_number == 4000000000U);
  loaded(with_module(R"("bus": "rs485", "model": "N7222", "serial_number": 5)"));
  refused(with_module(R"("host": "a.example", "model": "adam-6050", "serial_number": 5)"), "does not tell its serial");
  refused(with_module(R"("host": "a.example", "serial_number": 0)"), "0 never identifies");
  refused(with_module(R"("dial_in": {"serial_number": 4}, "serial_number": 5)"), "admits only the serial number 4");
}

TEST_CASE("a module on a bus knows the bus's serial port") {
  CHECK(loaded(with_module(R"("bus": "rs485")")).modules.at(0).bus_device == "/dev/a");
}

TEST_CASE("a module has one sound address") {
  refused(with_module(R"("unit_id": 1)"), "the address is missing");
  refused(with_module(R"("hots": "a.example")"), R"(did you mean "host"?)");
  refused(with_module(R"("host": "a.example", "bus": "rs485")"), "one address");
  refused(with_module(R"("host": "192.0.2.1:503")"), R"(write "host": "192.0.2.1", "port": 503)");
  refused(with_module(R"("host": "192.0.2.010")"), "without leading zeros");
  refused(with_module(R"("host": "192.0.2")"), "four numbers");
  refused(with_module(R"("host": "192。0。2。1")"), "not a host name");
  refused(with_module(R"("host": "a.example", "port": 1.5)"), "whole number from 1 to 65535");
  refused(with_module(R"("bus": "rs458")"), R"(did you mean "rs485"?)");
  refused(with_module(R"("bus": "rs485", "port": 1)"), R"(goes with "host" only)");
  refused(with_module(R"("dial_in": {})"), "nothing tells this module");
  refused(with_module(R"("dial_in": {"serial_number": 0})"), "0 never identifies");
  refused(with_module(R"("dial_in": {"host": "a.example"})"), "not an IP address");
  refused(with_module(R"("dial_in": {"host": "198.51.100.1"})"), "turn this address away");
  refused(R"({"modules": [{"name": "m", "dial_in": {"serial_number": 1}}]})", "nothing listens");
  for (const char* host : {"[2001:DB8:0::1]", " 2001:db8::1 "}) {
    const Config config = loaded(with_module(fmt::format(R"("host": "{}")", host)));
    CHECK(std::get<Dialled>(config.modules.at(0).route).host == "2001:db8::1");
  }
  loaded(with_module(R"("host": "fe80::1%eth0")"));
}

TEST_CASE("unit ids are any byte, but for the broadcast") {
  for (int unit = 0; unit <= 256; ++unit) {
    const auto fits = [&](std::string_view address) {
      return mistakes_in(with_module(fmt::format(R"({}, "unit_id": {})", address, unit))).empty();
    };
    if (unit > 2 && unit < 246) continue;
    CHECK(fits(R"("host": "a.example")") == (unit <= 255));
    CHECK(fits(R"("dial_in": {"serial_number": 1})") == (unit <= 255));
    CHECK(fits(R"("host": "a.example", "framing": "rtu")") == (unit >= 1 && unit <= 255));
    CHECK(fits(R"("bus": "rs485")") == (unit >= 1 && unit <= 255));
  }
  refused(R"({"listeners": [{"port": 1, "framing": "rtu", "unit_id": 0}]})", "broadcast");
}

TEST_CASE("modules that share a connection must agree") {
  refused(with_two(R"("host": "a.example")", R"("host": "A.example", "unit_id": 1)"),
          "modules[0] (line 1) is the same");
  refused(with_two(R"("bus": "rs485")", R"("bus": "rs485")"), "same device");
  refused(with_two(R"("dial_in": {"serial_number": 1})", R"("dial_in": {"serial_number": 1}, "unit_id": 7)"),
          "unit id 7");
  refused(with_two(R"("host": "a.example")", R"("host": "a.example", "unit_id": 2, "framing": "rtu")"), "framing tcp");
  loaded(with_two(R"("host": "a.example")", R"("host": "a.example", "port": 4001, "framing": "rtu")"));
  loaded(with_two(R"("dial_in": {"serial_number": 1})", R"("dial_in": {"serial_number": 1}, "unit_id": 1)"));
}

TEST_CASE("points are held against the model") {
  refused(with_points(R"("di1": {})", "N7228"), R"(unknown model "N7228"; did you mean "N7222"?)");
  refused(with_points(R"("di3": {})", "N7222"), "N7222 has no such point");
  refused(with_points(R"("DI1": {})", "N7222"), R"(did you mean "di1"?)");
  refused(with_points(R"("di1": {"lable": "x"})"), R"(did you mean "label"?)");
  refused(with_points(R"("di1": {"scale": 2})"), "di1.scale: only a number");
  refused(with_points(R"("ai1": {"invert": true})"), "on or off");
  refused(with_points(R"("do1": {"events": true})"), "digital input");
  refused(with_points(R"("freq1": {"max_hz": 5})"), "only a counter");
  refused(with_points(R"("di1": {"writable": true})"), "di1 can only be read");
  refused(with_points(R"("ai1": {"writable": true})"), "ai1 can only be read");
  refused(with_points(R"("count1": {"scale": -1})"), "above 0");
  refused(with_points(R"("count1": {"scale": 0})"), "a scale of 0");
  refused(with_points(R"("ai1": {"deadband": -1})"), "out of range");
  refused(with_points(R"("count1": {"unit": "m3", "device_class": "water"})"), "m³");
  refused(with_points(R"("ai1": {"scale": 20, "device_class": "temperature"})"), R"(needs a "unit")");
  loaded(with_points(R"("ai1": {"scale": -20, "offset": -10, "unit": "°C"}, "ai2": {"unit": "bar"})", "NA7348V"));
}

TEST_CASE("without a model, a point may be that of any module that identifies itself") {
  loaded(with_points(R"("count8_falling": {"enabled": true}, "ai1_gain": {"writable": false}, "di16": {"invert": true},
                        "do9": {"writable": true}, "di9_pulse": {}, "reg120": {"writable": true, "scale": 2},
                        "reg121": {"invert": true})"));
  refused(with_points(R"("cuont1": {})"), R"(did you mean "count1"?)");
  refused(with_points(R"("voltage": {})"), R"(add "model")");
  refused(with_points(R"("reg120": {})", "T7004"), "no such point");
}

}  // namespace
}  // namespace io2mqtt::config

#include <string>
#include <string_view>
#include <vector>

#include "config/profiles/catalog.hpp"
#include "config/support.hpp"
#include "device/commands/command_check.hpp"
#include "device/values/codec.hpp"

namespace io2mqtt::config {
namespace {

/// An entry in a holding register, unless its keys name a table.
std::string entry(std::string_view name, std::string_view kind, int address, std::string_view keys = "") {
  const bool has_table = keys.starts_with(R"("table")");
  return fmt::format(R"({{"name": "{}", "kind": "{}", "address": {}, {} {}}},)", name, kind, address,
                     has_table ? "" : R"("table": "holding",)", keys);
}

std::string device_text(std::string_view points, std::string_view keys = "") {
  return fmt::format(R"({{"model": "m", "points": [{}], {}}})", points, keys);
}

Profile sound(std::string_view points, std::string_view keys = "") {
  Report report("p.json");
  auto profile = read_profile(device_text(points, keys), report);
  REQUIRE_MESSAGE(report.count() == 0, joined(report.lines()));
  return profile.value_or(Profile());
}

Point sound_point(std::string_view kind, std::string_view keys) {
  return sound(entry("p", kind, 10, keys)).points.at(0);
}

void unsound(std::string_view points, std::string_view part, std::string_view keys = "") {
  Report report("p.json");
  read_profile(device_text(points, keys), report);
  check_only(report.lines(), part);
}

void unsound_point(std::string_view kind, std::string_view keys, std::string_view part) {
  unsound(entry("p", kind, 10, keys), part);
}

std::string site_with(std::string_view modules, std::string_view bus_keys = "") {
  return fmt::format(R"({{"defaults": {{"poll_ms": 7, "gap_ms": 8}}, "listeners": [{{"port": 8008}}],
                          "buses": [{{"name": "b", "device": "/dev/a", {}}}], "modules": [{}]}})",
                     bus_keys, modules);
}

TEST_CASE("codes are taken as manuals print them") {
  CHECK(sound_point("value", R"("type": "i16", "no_value": ["0x7fff", -32768, 65535])").no_value ==
        std::vector<uint64_t>{0x7FFF, 0x8000, 0xFFFF});
  CHECK(sound_point("total", R"("type": "u64", "no_value": "0xFFFFFFFFFFFFFFFF")").no_value.at(0) == ~uint64_t{0});
  CHECK(sound_point("value", R"("type": "i16", "options": {"0xFFFF": "Fault", "-2": "Low", "010": "Ten"})").options ==
        std::vector<NamedCode>{{-1, "Fault"}, {-2, "Low"}, {10, "Ten"}});
  CHECK(sound_point("do", R"("on_value": 4, "off_value": 1)").read_as == OnOff{4, 1});
  CHECK(sound_point("do", R"("on_value": "0x100", "off_value": 2, "on_state": 1)").read_as == OnOff{1, 2});
  CHECK(sound_point("value", R"("on_state": 5)").type == Type::boolean);
  CHECK(sound_point("action", R"("value": "0x5BB5")").write_only);
}

TEST_CASE("repeats move the addresses where they are written") {
  const auto last = [](std::string_view keys) {
    return sound(entry("p{n}", "do", 10, fmt::format(R"({}, "count": 3)", keys))).points.at(2);
  };
  CHECK(last(R"("table": "coil", "write_address": 100, "step": 2)").write_address == 104);
  CHECK(last(R"("bit": 0, "write_address": 100)").write_address == 100);
  CHECK(last(R"("bit": 0, "write_address": 100, "on_value": 256, "off_value": 512)").write_address == 102);
  CHECK(last(R"("bit": 0, "write_address": 100, "write_table": "coil")").write_address == 102);
  CHECK(last(R"("pulse_write": {"base": 1536, "unit_ms": 1000, "max": 255})").pulse_write ==
        PulseWrite{Table::holding, 12, 1536, 1000, 255});
  unsound(entry("p{n}", "do", 0, R"("write_address": 65535, "count": 2)"), "past the last address");
}

TEST_CASE("a coding that contradicts itself is refused") {
  unsound_point("value", R"("mask": "0x0F0F")", "points[0].mask: must be one run of bits");
  unsound_point("value", R"("mask": 0)", "one run of bits");
  unsound_point("value", R"("mask": 3, "bit": 1)", "keep one");
  unsound_point("value", R"("mask": 3, "type": "u32")", "a field of one register");
  unsound_point("counter", R"("mask": 255)", "whole registers");
  unsound_point("value", R"("no_value": "0x80000000")", "u16 never holds this");
  unsound_point("value", R"("no_value": -1)", "u16 never holds this");
  unsound_point("value", R"("no_value": "7FFF")", R"(such as "0x7FFF")");
  unsound_point("value", R"("type": "f32", "no_value": -9999)", R"(-9999 is "0xC61C3C00")");
  unsound_point("value", R"("options": {"Stop": "0"})", "the code first");
  unsound_point("value", R"("options": {"1": "A", "0x1": "B"})", "listed twice");
  unsound_point("value", R"("options": {"1": "On", "2": "ON"})", "names two codes");
  unsound_point("value", R"("options": {"0": "1", "1": "2"})", "is also a code");
  unsound_point("value", R"("options": {"16": "A"}, "mask": 15)", "from 0 to 15");
  unsound_point("value", R"("options": {"0": "A"}, "scale": 2)", R"(without "options")");
  unsound_point("value", R"("options": {"0": "A"}, "type": "f32")", "whole-number type");
  unsound_point("value", R"("chars_per_register": 1)", "only the type string");
  unsound_point("di", R"("precision": 1)", "only a number");
  unsound_point("total", R"("type": "string", "length": 2)", "a total is a number");
  unsound_point("total", R"("writable": true)", "kind action");
  unsound_point("total", R"("unit": "V", "device_class": "voltage")", "for a total");
  unsound_point("counter", R"("reset_after_s": 5)", "only the kind total");
  unsound_point("value", R"("scale_from": "p")", "an unscaled whole number");
  unsound(entry("p", "setting", 0, R"("scale_from": "f", "writable": true)") + entry("f", "value", 1),
          R"(fixed "scale")");
}

TEST_CASE("a write that could do something else than was asked is refused") {
  unsound_point("do", R"("on_value": 0)", "both 0");
  unsound_point("do", R"("table": "coil", "on_value": 0, "off_value": 1)", R"(use "invert")");
  unsound_point("do", R"("bit": 2, "on_value": 4)", "overwrite the register's other bits");
  unsound_point("do", R"("mask": "0x30", "on_value": "0x10")", "shifted down");
  unsound_point("do", R"("on_value": 4, "no_value": 4)", "also the code for on");
  unsound_point("di", R"("on_value": 4)", "never written");
  unsound_point("value", R"("write_address": 4)", R"(use "kind": "setting")");
  unsound_point("do", R"("table": "discrete", "write_address": 4)", R"(add "write_table")");
  unsound_point("do", R"("write_only": true, "bit": 4)", "cannot be kept without reading");
  unsound_point("setting", R"("write_only": true, "poll_ms": 4)", "only a point that is read");
  unsound_point("action", "", R"("value" is missing)");
  unsound_point("action", R"("value": 65536)", "from 0 to 65535");
  unsound_point("action", R"("value": 1, "scale": 2)", "only a point with a state");
  unsound_point("action", R"("table": "input", "value": 1)", "cannot write this table");
  unsound_point("do", R"("pulse_write": {"unit_ms": 100, "max": 9})", "a lasting ON");
  unsound_point("do", R"("pulse_write": {"base": 65000, "unit_ms": 1, "max": 999})", "use 1 to 535");
  unsound_point("do", R"("pulse_write": {"address": 9, "unit_ms": 1, "max": 9}, "invert": true)", "is then OFF");
  unsound(entry("a", "do", 0, R"("pulse_write": {"address": 1, "unit_ms": 1, "max": 9})") + entry("b", "do", 1),
          "where b is switched");
  unsound(entry("a", "do", 0, R"("write_address": 1)") + entry("b", "do", 1), "a command for a would switch b");
  sound(entry("a", "do", 0, R"("write_address": 9, "on_value": 1, "off_value": 2)") +
        entry("b", "do", 1, R"("write_address": 9, "on_value": 3, "off_value": 4)"));
}

TEST_CASE("a group is one run of addresses, and a block holds whole points") {
  const auto member = [](std::string_view name, int address, std::string_view keys = "") {
    return entry(name, "setting", address, fmt::format(R"("write_group": "g", {})", keys));
  };
  sound(member("a", 0, R"("type": "u32")") + member("c", 2, R"("mask": 255)") + member("b", 2, R"("bit": 9)"));
  unsound(member("a", 0), "no other point");
  unsound(member("a", 0) + member("b", 1), "each point alone", R"("setup": {"a": 1})");
  unsound_point("do", R"("bit": 0, "pulse_write": {"address": 9, "unit_ms": 1, "max": 9})", "could make a pulse last");
  unsound(entry("t", "setting", 0) + entry("a", "do", 1, R"("pulse_time": "t", "write_group": "g")"), "pulse again");
  unsound(member("a", 0) + member("b", 2), "address 1, between a and b");
  unsound(member("a", 0, R"("type": "u32")") + member("b", 1), "overlap");
  unsound(member("a", 0) + member("b", 1, R"("write_only": true)"), "read whole, or not at all");
  unsound(member("a{n}", 0, R"("count": 124)"), "at most 123");
  unsound_point("do", R"("write_group": "g", "on_value": 256, "on_state": 1)", "written otherwise than it reads");
  unsound_point("counter", R"("write_group": "g")", "only a do, a setting or a value");

  const std::string wide = entry("p", "value", 3, R"("type": "u32")");
  const std::string block = R"({"table": "holding", "address": 0, "count": 4})";
  unsound(wide, "lies partly in the block from 0 to 3", fmt::format(R"("blocks": [{}])", block));
  unsound(entry("p", "value", 0), "overlaps", fmt::format(R"("blocks": [{0}, {0}])", block));
  unsound(wide, R"("max_read" allows 2)", fmt::format(R"("max_read": 2, "blocks": [{}])", block));
}

TEST_CASE("a setup never switches a relay or resets a count, and writes the same under a module's scale") {
  const std::string points = entry("relay", "do", 0, R"("bit": 0)") + entry("all", "setting", 0) +
                             entry("beside", "setting", 0, R"("bit": 1)") + entry("count", "counter", 1) +
                             entry("zero", "action", 1, R"("value": 0)") +
                             entry("limit", "setting", 2, R"("scale": 0.1, "enabled": false)");
  unsound(points, "switched only by a command", R"("setup": {"relay": false})");
  unsound(points, "would also write relay", R"("setup": {"all": 0})");
  unsound(points, "would overwrite count", R"("setup": {"zero": true})");
  unsound(points, "never written", R"("setup": {"count": 0})");
  unsound(points, R"(did you mean "limit"?)", R"("setup": {"limt": 1})");
  unsound(points, "from 0 to 6553.5", R"("setup": {"limit": -1})");
  const Profile profile = sound(points, R"("setup": {"limit": 2.5, "beside": true})");
  const auto writes =
      check_setup(make_layout(profile, {.points = {{"limit", {.scale = 10}}, {"beside", {.invert = true}}}})).value();
  CHECK(writes.at(0).words.at(0) == 25);
  CHECK_FALSE(writes.at(1).on);
}

TEST_CASE("a module may unlock an action that its profile locks, but never a total") {
  const Profile profile =
      sound(entry("clear", "action", 0, R"("value": 1, "writable": false)") + entry("energy", "total", 1));
  const Layout layout =
      make_layout(profile, {.points = {{"clear", {.writable = true}}, {"energy", {.writable = true}}}});
  CHECK(layout.points.at(0).writable);
  CHECK_FALSE(layout.points.at(1).writable);
}

TEST_CASE("a module's timing wins over its profile's, and that over the bus's and the defaults") {
  MemoryDisk disk;
  disk.files["/etc/io2mqtt/profiles/m.json"] =
      device_text(entry("p", "total", 0), R"("defaults": {"poll_ms": 70, "timeout_ms": 90})");
  const Config config = loaded(site_with(R"({"name": "x", "bus": "b", "model": "m"},
      {"name": "y", "bus": "b", "unit_id": 2, "model": "m", "poll_ms": 700, "gap_ms": 0})"),
                               disk);
  const auto times = [&](size_t index) {
    const Timing& timing = config.modules.at(index).timing;
    return std::vector{timing.poll, timing.timeout, timing.gap};
  };
  CHECK(times(0) == std::vector{70ms, 90ms, 8ms});
  CHECK(times(1) == std::vector{700ms, 90ms, 0ms});
  refused(site_with(R"({"name": "x", "bus": "b", "model": "m", "setup": true})"), R"(has no "setup")", disk);
}

TEST_CASE("framing, line settings and greetings are read, and printed so that they read back") {
  const Config config = loaded(site_with(R"(
      {"name": "a", "bus": "b", "unit_id": 255, "baud": 2400, "parity": "even", "stop_bits": 2},
      {"name": "b", "dial_in": {"greeting": "hex:00 ff0A"}, "check_transaction_id": false},
      {"name": "c", "dial_in": {"greeting": "泵房-7"}, "points": {"ai1": {"precision": 1, "poll_ms": 9}}})",
                                         R"("framing": "ascii", "data_bits": 7)"));
  CHECK(config.modules.at(0).bus_framing == Framing::ascii);
  CHECK(config.modules.at(0).parity == Parity::even);
  CHECK(std::get<DialIn>(config.modules.at(1).route).greeting == std::string("\0\xFF\n", 3));
  CHECK(loaded(config_text(config)).modules == config.modules);

  refused(site_with(R"({"name": "a", "bus": "b", "framing": "tcp"})"), "no TCP frames");
  refused(site_with(R"({"name": "a", "bus": "b", "framing": "rtu"})", R"("framing": "ascii", "data_bits": 7)"),
          "8 data bits");
  refused(site_with(R"({"name": "a", "host": "a.example", "baud": 9600})"), R"(goes with "bus" only)");
  refused(site_with(R"({"name": "a", "bus": "b", "check_transaction_id": false})"), "only the framing tcp");
  refused(site_with(R"({"name": "a", "dial_in": {"greeting": "hex:0A1"}})"), "two hexadecimal digits");
  refused(site_with(R"({"name": "a", "dial_in": {"greeting": "A"}}, {"name": "b", "dial_in": {"greeting": "hex:41"}})"),
          "same device");
}

}  // namespace
}  // namespace io2mqtt::config

#include "import/support.hpp"

namespace io2mqtt::importer {
namespace {

TEST_CASE("a sensor keeps Home Assistant's defaults") {
  const Site site(hub_with("sensors", {"name: Tank level, address: 30775", "name: Tenths, address: 1, scale: 0.1",
                                       "name: Real, address: 2, data_type: float32, scan_interval: 60"}));
  CHECK(site.imported.notes.empty());
  CHECK(block_of(site.point("tank_level")) == Block{Table::holding, 30775, 1});
  CHECK(site.point("tank_level").label == "Tank level");
  CHECK(site.read("tank_level", {0xFFFE}) == Value(int64_t{-2}));
  CHECK(site.read("tenths", {217}) == Value(22.0));
  CHECK(site.read("real", {0x4049, 0x0FDB}) == Value(3.14));
  CHECK(site.point("real").poll == 60s);
  const ModuleSpec& module = site.config.modules.at(0);
  CHECK(module.name == "hub");
  CHECK(module.unit_id == 1);
  CHECK(module.timing.poll == 15s);
  CHECK(module.timing.timeout == 3s);
}

TEST_CASE("swaps, old types and structures decode as they did") {
  const auto reads = [](std::string_view keys, const std::vector<uint16_t>& words, const Value& value) {
    CAPTURE(keys);
    CHECK(Site(hub_with("sensors", {fmt::format("name: x, address: 0, {}", keys)})).read("x", words) == value);
  };
  reads("data_type: uint16, swap: byte", {0x3412}, int64_t{0x1234});
  reads("data_type: uint32, swap: word", {0x5678, 0x1234}, int64_t{0x12345678});
  reads("data_type: uint32, swap: word_byte", {0x7856, 0x3412}, int64_t{0x12345678});
  reads("data_type: int64, swap: word", {4, 3, 2, 1}, int64_t{0x0001000200030004});
  reads("data_type: uint, count: 2, reverse_order: yes", {1, 0}, int64_t{1});
  reads("count: 2", {0xFFFF, 0xFFFE}, int64_t{-2});
  reads("data_type: float16", {0x3E00}, 1.5);
  reads("data_type: string, count: 2, swap: byte", {0x6261, 0x0063}, std::string("abc"));
  reads("data_type: custom, count: 2, structure: '>f'", {0x3FC0, 0}, 1.5);
  reads("data_type: custom, count: 2, structure: '<L'", {0x0100, 0}, int64_t{1});
  reads("data_type: custom, count: 2, structure: '>l', swap: word", {2, 0}, int64_t{2});
  reads("data_type: custom, count: 1, structure: '>xB'", {0x1234}, int64_t{0x34});
  reads("scale: '0.5', offset: -1_0, precision: 1", {5}, -7.5);
  reads("nan_value: 0x8000", {0x8000}, {});
  reads("nan_value: '7FFF'", {0x8001}, {});
  reads("nan_value: 0xFFFF", {0xFFFF}, int64_t{-1});
  reads("data_type: uint64, nan_value: 0xFFFFFFFFFFFFFFFF", {0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF}, {});
  reads("data_type: float32, nan_value: 999", {0xC479, 0xC000}, {});
}

TEST_CASE("an entity with several values gives a point for each") {
  const Site site(hub_with("sensors", {"name: Cell, address: 10, data_type: uint32, virtual_count: 2",
                                       "name: Pair, address: 20, data_type: custom, count: 4, structure: '>h2xf'"}));
  CHECK(site.imported.points == 5);
  CHECK(site.point("cell_2").address == 14);
  CHECK(site.point("cell_2").label == "Cell 2");
  CHECK(block_of(site.point("pair_1")) == Block{Table::holding, 22, 2});
  site.check_note("m.yaml:4: each value of structure is a point of its own");
}

TEST_CASE("an increasing total stays one, and may start again at once") {
  const Site site(hub_with("sensors", {"name: Today, address: 0, state_class: total_increasing, device_class: energy, "
                                       "unit_of_measurement: kWh"}));
  CHECK(site.point("today").kind == Kind::total);
  CHECK(site.point("today").reset_after == 0s);
  CHECK(site.imported.notes.empty());
}

TEST_CASE("a binary sensor is a coil, or the lowest bit of a register") {
  const Site site(hub_with("binary_sensors", {"name: Door, address: 3, device_class: door, slave_count: 1",
                                              "name: Alarm, address: 4, input_type: input",
                                              "name: Float, address: 5, input_type: discrete_input"}));
  CHECK(block_of(site.point("door_1")) == Block{Table::coil, 4, 1});
  CHECK(site.point("float").table == Table::discrete);
  CHECK(site.read("alarm", {2}) == Value(false));
  CHECK(site.read("alarm", {3}) == Value(true));
}

TEST_CASE("a switch writes and reads what it did") {
  const Site site(
      hub_with("switches",
               {"name: Plain, address: 1", "name: Coded, address: 2, command_on: 0xAA, command_off: 0x55, verify: ",
                "name: Apart, address: 3, write_type: coils, verify: {address: 9, input_type: input, state_on: [4, 5]}",
                "name: Low, address: 4, write_type: coil, command_on: 0, command_off: 1",
                "name: Fed, address: 5, command_on: 256, command_off: 512, verify: {input_type: discrete_input}",
                ("name: Low apart, address: 6, write_type: coil, command_on: 0, command_off: 1, verify: "
                 "{input_type: holding, state_on: 7, state_off: 8}")}));
  const auto writes = [&](std::string_view name, Block block, uint16_t on, uint16_t off) {
    CAPTURE(name);
    CHECK(write_block(site.point(name)) == block);
    CHECK(encode_bool(site.point(name), true, 0) == on);
    CHECK(encode_bool(site.point(name), false, 0) == off);
  };
  writes("plain", {Table::holding, 1, 1}, 1, 0);
  writes("coded", {Table::holding, 2, 1}, 0xAA, 0x55);
  writes("apart", {Table::coil, 3, 1}, 1, 0);
  writes("low", {Table::coil, 4, 1}, 0, 1);
  writes("fed", {Table::holding, 5, 1}, 256, 512);
  writes("low_apart", {Table::coil, 6, 1}, 0, 1);
  CHECK(site.point("plain").write_only);
  CHECK(site.point("apart").write_multiple);
  CHECK(block_of(site.point("apart")) == Block{Table::input, 9, 1});
  CHECK(site.read("coded", {0x55}) == Value(false));
  CHECK(site.read("apart", {4}) == Value(true));
  CHECK(site.read("fed", {1}) == Value(true));
  CHECK(site.read("low_apart", {7}) == Value(true));
  site.check_note("m.yaml:5: of state_on, only 4 is kept");
}

TEST_CASE("names in any script become point names, and keep their labels") {
  const Site site(hub_with("sensors", {"name: “Größe Température °C”, address: 0", "name: Температура, address: 1",
                                       "name: 温度, address: 2", "name: 湿度 A, address: 3", "name: ID, address: 4",
                                       "name: Flow, address: 5", "name: flow!, address: 6"}));
  CHECK(site.point("grosse_temperature_c").address == 0);
  CHECK(site.point("temperatura").address == 1);
  CHECK(site.point("holding_2").label == "温度");
  CHECK(site.point("a_holding_3").label == "湿度 A");
  CHECK(site.point("id_holding_4").label == "ID");
  site.check_note(R"(m.yaml:9: the sensor "flow!" is the point flow_2)");
}

TEST_CASE("what cannot be carried over is listed with its line and the reason, and the rest comes through") {
  const auto listed = [](std::string_view platform, std::string_view keys, std::string_view note, size_t points) {
    CAPTURE(keys);
    const Site site(hub_with(platform, {keys, "name: other, address: 100"}));
    site.check_note(note);
    CHECK(site.imported.points == points);
  };
  listed("sensors", "name: x", R"(m.yaml:3: left out the sensor "x": address is missing)", 1);
  listed("sensors", "address: 1", "m.yaml:3: left out a sensor: name is missing", 1);
  listed("sensors", "name: x, address: 400001", R"(address "400001" on line 3 is not a whole number from 0)", 1);
  listed("sensors", "name: x, address: 65535, data_type: int32", "runs past the last address", 1);
  listed("sensors", "name: x, address: 1, scale: '0,1'", "is not a number", 1);
  listed("sensors", "name: x, address: 1, scale: 0", "a scale of 0", 1);
  listed("sensors", "name: x, address: 1, data_type: custom, count: 2, structure: '>h'", "fill count registers", 1);
  listed("sensors", "name: x, address: 1, slave: 1, device_address: 2", "slave and device_address differ", 1);
  listed("sensors", "name: x, address: 010", "m.yaml:3: address 010 is 8", 2);
  listed("sensors", "name: x, address: 1, max_value: 5", "m.yaml:3: left out the key max_value", 2);
  listed("sensors", "name: x, address: 1, scael: 5", R"(m.yaml:3: left out the key "scael")", 2);
  listed("sensors", "name: x, address: 1, address: 2", "has this key too", 2);
  listed("sensors", "name: x, address: 1, scan_interval: 0", "once a day", 2);
  listed("sensors", "name: x, address: 1, device_class: power", R"(left out the device_class of the sensor "x")", 2);
  listed("switches", "name: x, address: 1, command_off: 1", "write the same", 1);
  listed("lights", "name: x, address: 1", "this light is a switch now", 2);
  listed("climates", "name: x, address: 1", R"(m.yaml:3: left out the climate "x")", 0);
}

}  // namespace
}  // namespace io2mqtt::importer

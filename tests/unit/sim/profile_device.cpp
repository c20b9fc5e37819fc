#include "sim/profile_device.hpp"

#include <doctest/doctest.h>
#include <fmt/format.h>

#include <map>
#include <sstream>

#include "config/load.hpp"
#include "config/profiles/catalog.hpp"

namespace io2mqtt::sim {
namespace {

struct Played : ProfileDevice {
  explicit Played(const Profile& played)
      : ProfileDevice(std::make_shared<const Profile>(played), 1, 1001, 1, Keep::counts, TimePoint()) {}
  explicit Played(const char* model) : Played(*builtin_catalog().by_model(model)) {}

  size_t index(std::string_view name) const { return profile().find(name) - profile().points.data(); }
  Value operator[](std::string_view name) const { return value(index(name)); }
  void put(std::string_view name, const Value& wanted) { REQUIRE(set(index(name), wanted).has_value()); }

  /// Both are RTU frames in hexadecimal. The request's checksum is not looked at.
  std::string ask(const std::string& frame) {
    Bytes request;
    std::istringstream digits(frame);
    for (unsigned byte = 0; digits >> std::hex >> byte;) request.push_back(byte);
    Bytes reply{request.front()};
    answer(*this, std::span(request).subspan(1, request.size() - 3), reply);
    const uint16_t crc = rtu_crc(reply);
    return fmt::format("{:02X} {:02X} {:02X}", fmt::join(reply, " "), crc & 0xFF, crc >> 8);
  }
  bool echoes(const std::string& frame) { return ask(frame) == frame; }
};

Profile profile_from(std::string_view keys) {
  config::Report report("p.json");
  const auto profile = config::read_profile(fmt::format(R"({{"model": "m", {}}})", keys), report);
  REQUIRE_MESSAGE(report.count() == 0, report.lines().front());
  return *profile;
}

TEST_CASE("a Waveshare board answers its manual's frames, and times a pulse") {
  Played board("waveshare-relay-d");
  CHECK(board.echoes("01 05 00 00 FF 00 8C 3A"));
  board.put("do7", true);
  CHECK(board.ask("01 01 00 00 00 08 3D CC") == "01 01 01 41 91 B8");
  CHECK(board.ask("01 02 00 00 00 08 79 CC") == "01 02 01 00 A1 88");
  CHECK(board.echoes("01 05 00 00 00 00 CD CA"));
  CHECK(board.echoes("01 06 10 00 00 01 4C CA"));
  CHECK(board["do1_mode"] == Value("Follows the input"));
  CHECK(board.ask("01 05 00 00 12 34 00 00") == "01 85 03 02 91");
  CHECK(board.ask("01 01 00 00 00 01 00 00").starts_with("01 81 02"));

  CHECK(board.echoes("01 05 02 00 00 07 8D B0"));
  board.advance(TimePoint() + 699ms);
  CHECK(board["do1"] == Value(true));
  board.advance(TimePoint() + 700ms);
  CHECK(board["do1"] == Value(false));
  CHECK(board.state(board.index("do1")).rises == 2);
}

TEST_CASE("an R421A08 takes orders, reads 1 or 0, and times a pulse") {
  Played board("r421a08");
  CHECK(board.echoes("01 06 00 01 01 00 D9 9A"));
  CHECK(board.ask("01 03 00 01 00 02 95 CB") == "01 03 04 00 01 00 00 AB F3");
  CHECK(board.echoes("01 06 00 01 02 00 D9 6A"));
  CHECK(board.ask("01 06 00 01 00 01 00 00").starts_with("01 86 03"));
  CHECK(board["do1"] == Value(false));
  CHECK(board.echoes("01 06 00 01 06 0A 5B AD"));
  board.advance(TimePoint() + 9999ms);
  CHECK(board["do1"] == Value(true));
  board.advance(TimePoint() + 10s);
  CHECK(board["do1"] == Value(false));
}

TEST_CASE("meters and sensors give their published replies") {
  Played pzem("pzem-016");
  for (const auto& [name, number] : std::map<std::string, double>{
           {"voltage", 225.7}, {"current", 0.108}, {"power", 24.4}, {"energy_in", 0.038}, {"power_factor", 1}}) {
    pzem.put(name, number);
  }
  CHECK(pzem.ask("01 04 00 00 00 0A 70 0D") ==
        "01 04 14 08 D1 00 6C 00 00 00 F4 00 00 00 26 00 00 01 F4 00 64 00 00 51 34");
  Played abb("abb-b23");
  abb.put("power_factor1", {});
  CHECK(abb.ask("01 03 5B 3B 00 01 E6 E3") == "01 03 02 7F FF D8 34");
  Played sensor("xy-md02");
  sensor.put("temperature", -20.5);
  sensor.put("humidity", 54.6);
  CHECK(sensor.ask("01 04 00 01 00 02 20 0B") == "01 04 04 FF 33 02 22 BA E6");
  CHECK(sensor.ask("01 06 01 01 00 08 D8 30").starts_with("01 86 02"));
}

TEST_CASE("a profile's own rules for writing are kept") {
  Played device(profile_from(R"("points": [
    {"name": "apart", "kind": "do", "table": "discrete", "address": 9, "write_table": "coil", "write_address": 1},
    {"name": "bit", "kind": "do", "table": "holding", "address": 0, "bit": 3, "pulse_time": "ms"},
    {"name": "ms", "kind": "setting", "table": "holding", "address": 1, "write_multiple": true},
    {"name": "g{n}", "count": 2, "kind": "setting", "table": "holding", "address": 2, "write_group": "g"},
    {"name": "in", "kind": "di", "table": "discrete", "address": 0, "rises": "count"},
    {"name": "count", "kind": "counter", "table": "input", "address": 0}])"));
  CHECK(device.ask("01 05 00 01 FF 00 00 00").starts_with("01 05"));
  CHECK(device.ask("01 02 00 09 00 01 00 00").starts_with("01 02 01 01"));
  CHECK(device.ask("01 06 00 01 00 32 00 00").starts_with("01 86 01"));
  CHECK(device.ask("01 10 00 01 00 01 02 00 32 00 00").starts_with("01 10"));
  CHECK(device.ask("01 06 00 02 00 01 00 00").starts_with("01 86 02"));
  CHECK(device.ask("01 06 00 00 00 08 00 00").starts_with("01 06"));
  CHECK(device["bit"] == Value(true));
  device.advance(TimePoint() + 50ms);
  CHECK(device["bit"] == Value(false));
  device.add_pulses(device.index("in"), 65537);
  CHECK(device["count"] == Value(int64_t{1}));
  device.power_cycle();
  CHECK(device["count"] == Value(int64_t{0}));
  CHECK(device["apart"] == Value(false));
}

TEST_CASE("every shipped profile is played with a value for each point, and its totals only grow") {
  for (const Profile& profile : builtin_catalog().profiles) {
    Played device(profile);
    device.move({.rate = 10});
    device.advance(TimePoint() + 3s);
    for (const Point& point : profile.points) {
      CAPTURE(profile.model + " " + point.name);
      CHECK(!is_null(device[point.name]));
      if (point.kind == Kind::total) CHECK(as_number(device[point.name]) > 1234);
    }
  }
}

}  // namespace
}  // namespace io2mqtt::sim

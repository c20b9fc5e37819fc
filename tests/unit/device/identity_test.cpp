#include "device/profile/identity.hpp"

#include <doctest/doctest.h>

#include <bit>

#include "config/load.hpp"

namespace io2mqtt {
namespace {

std::string name_from(std::string bytes, bool swapped = false) {
  bytes.resize(10);
  std::vector<uint16_t> registers(kIdentityBlock.count);
  for (size_t i = 0; i < 5; ++i) {
    const auto word =
        static_cast<uint16_t>(static_cast<uint8_t>(bytes[2 * i]) << 8 | static_cast<uint8_t>(bytes[2 * i + 1]));
    registers[11 + i] = swapped ? std::rotl(word, 8) : word;
  }
  return parse_identity(registers, builtin_catalog()).name;
}

Expected<Profile> described(uint16_t register_count, const std::vector<uint16_t>& table) {
  return describe_from_groups({.name = "X1", .first_address = 100, .register_count = register_count}, table);
}

}  // namespace

TEST_CASE("a name is read in either byte order, with any padding") {
  for (const bool swapped : {false, true}) {
    CAPTURE(swapped);
    CHECK(name_from("N7222", swapped) == "N7222");
    CHECK(name_from("N7222W", swapped) == "N7222W");
    CHECK(name_from("T7004     ", swapped) == "T7004");
    CHECK(name_from("LW NA7348V", swapped) == "NA7348V");
    CHECK(name_from(std::string("N7282P\0zz", 9), swapped) == "N7282P");
    CHECK(name_from("N7444", swapped) == "N7444");
    CHECK(name_from("N7444P", swapped) == "N7444P");
    CHECK(name_from("NA7999V", swapped) == "NA7999V");
  }
  CHECK(name_from("\x01\x02\x03\x04").empty());
}

TEST_CASE("a group table becomes read-only points, with floats counted in values or in registers") {
  for (const uint16_t floats : {2, 4}) {
    const auto profile = described(10, {2, 1, 9, 0, 1, 1, 17, 0, 1, 1, 3, 0, floats, 0, 1, 1, 2, 0, 7, 0});
    REQUIRE(profile);
    std::string points;
    for (const Point& point : profile->points) {
      points += point.name + "@" + std::to_string(point.address) + " ";
      CHECK_FALSE(point.writable);
    }
    CHECK(points == "di1@100 di2@101 di1_pulse@102 do1@103 ai1@104 ai2@106 reg108@108 reg109@109 ");
  }
}

TEST_CASE("a group table that does not add up is refused with the reason") {
  CHECK(described(5, {4, 0, 1, 0}).error() == "its groups add up to 4 registers, but register 17 says 5");
  CHECK_FALSE(described(3, {3, 0, 1, 1}));
  CHECK_FALSE(described(1, {1, 7, 1, 0}));
  CHECK_FALSE(group_table_block({.first_address = 100, .register_count = 4, .group_count = 0}));
  CHECK_FALSE(group_table_block({.first_address = 65535, .register_count = 4, .group_count = 1}));
}

}  // namespace io2mqtt

#include "device/profile/device_class.hpp"

#include <doctest/doctest.h>

namespace io2mqtt {
namespace {

Point classed_point(Kind kind, Type type, std::string device_class, std::string unit = {}) {
  Point point{.name = "p", .kind = kind, .type = type};
  point.device_class = std::move(device_class);
  point.unit = std::move(unit);
  point.writable = kind == Kind::relay;
  return point;
}

std::string class_mistake(Kind kind, Type type, std::string device_class, std::string unit = {}) {
  return device_class_mistake(classed_point(kind, type, std::move(device_class), std::move(unit))).value_or("");
}

TEST_CASE("a class with a unit that Home Assistant takes is no mistake") {
  CHECK(class_mistake(Kind::counter, Type::u16, "water", "m³").empty());
  CHECK(class_mistake(Kind::counter, Type::u32, "Energy", "kWh").empty());
  CHECK(class_mistake(Kind::counter, Type::u32, "monetary", "EUR").empty());
  CHECK(class_mistake(Kind::value, Type::f32, "", "furlongs").empty());
  CHECK(class_mistake(Kind::value, Type::f32, "power_factor").empty());
  CHECK(class_mistake(Kind::value, Type::f32, "power_factor", "%").empty());
  CHECK(class_mistake(Kind::value, Type::f32, "ph").empty());
  CHECK(class_mistake(Kind::value, Type::f32, "pm25", "\u00b5g/m³").empty());
  CHECK(class_mistake(Kind::input, Type::boolean, "garage_door").empty());
  CHECK(class_mistake(Kind::input, Type::boolean, "doorbell").empty());
  CHECK(class_mistake(Kind::relay, Type::boolean, "outlet").empty());
  CHECK(class_mistake(Kind::value, Type::string, "enum").empty());
}

TEST_CASE("a unit as it is typed gets its proper spelling as the fix") {
  const auto fix = [](const char* device_class, const char* unit) {
    const std::string mistake = class_mistake(Kind::value, Type::f32, device_class, unit);
    return mistake.substr(mistake.find(';') + 2);
  };
  CHECK(fix("water", "m3") == "did you mean \"m³\"?");
  CHECK(fix("water", "M^3") == "did you mean \"m³\"?");
  CHECK(fix("water", "litres") == "did you mean \"L\"?");
  CHECK(fix("temperature", "C") == "did you mean \"°C\"?");
  CHECK(fix("temperature", "℃") == "did you mean \"°C\"?");
  CHECK(fix("energy", "KWH") == "did you mean \"kWh\"?");
  CHECK(fix("energy", "mwh") == "did you mean \"MWh\" or \"mWh\"?");
  CHECK(fix("pm10", "ug/m3") == "did you mean \"μg/m³\"?");
  CHECK(fix("temperature", "V") == "it takes °C, °F or K");
  CHECK(fix("temperature", "") == "give °C, °F or K");
  CHECK(fix("ph", "pH") == "it takes no unit");
}

TEST_CASE("micro is spelt as most releases of Home Assistant take it") {
  CHECK(canonical_unit("\u03bcg/m³") == "\u00b5g/m³");
  CHECK(canonical_unit("\u00b5V") == "\u00b5V");
  CHECK(canonical_unit("\u00b5s") == "\u03bcs");
  CHECK(canonical_unit("\u00b5A") == "\u03bcA");
}

TEST_CASE("a class or a unit that only newer releases know gets a note") {
  const auto note = [](const char* device_class, const char* unit) {
    return newer_release_note(classed_point(Kind::value, Type::f32, device_class, unit)).value_or("");
  };
  CHECK(note("pm4", "\u00b5g/m³").starts_with(R"(the device class "pm4" needs Home Assistant 2025.10 or later)"));
  CHECK(note("current", "\u00b5A").find("2026.5") != std::string::npos);
  CHECK(note("ozone", "ppb").find("newer than 2025.6") != std::string::npos);
  CHECK(note("volatile_organic_compounds_parts", "ppb").empty());
  CHECK(note("", "kVA").empty());
}

TEST_CASE("a relay's class must fit what it is shown as") {
  const auto mistake = [](ShownAs shown_as, std::string device_class) {
    Point relay = classed_point(Kind::relay, Type::boolean, std::move(device_class));
    relay.shown_as = shown_as;
    return device_class_mistake(relay).value_or("");
  };
  CHECK(mistake(ShownAs::valve, "water").empty());
  CHECK(mistake(ShownAs::button, "restart").empty());
  CHECK(mistake(ShownAs::light, "outlet").empty());
  CHECK(mistake(ShownAs::toggle, "water").ends_with("for a switch; use outlet or switch"));
  CHECK(mistake(ShownAs::valve, "damper").ends_with("for a valve; use gas or water"));
  CHECK(mistake(ShownAs::fan, "water") == "Home Assistant has no device classes for a fan; take this out");
  CHECK(device_class_for(classed_point(Kind::relay, Type::boolean, "outlet"), Platform::valve).empty());
}

TEST_CASE("a class must exist on the platform that the point becomes") {
  CHECK(class_mistake(Kind::input, Type::boolean, "dor").ends_with("for an input; did you mean \"door\"?"));
  CHECK(class_mistake(Kind::relay, Type::boolean, "door").ends_with("for a switch; use outlet or switch"));
  CHECK(class_mistake(Kind::value, Type::u16, "door").find("for a number") != std::string::npos);
  CHECK(class_mistake(Kind::counter, Type::u16, "voltage", "V").find("for a total") != std::string::npos);
  CHECK(class_mistake(Kind::value, Type::string, "voltage", "V").find("for text") != std::string::npos);

  Point locked = classed_point(Kind::relay, Type::boolean, "outlet");
  locked.writable = false;
  CHECK_FALSE(device_class_mistake(locked));
  CHECK(device_class_for(locked, Platform::binary_sensor).empty());
  locked.device_class = "running";
  CHECK_FALSE(device_class_mistake(locked));
  CHECK(device_class_for(locked, Platform::binary_sensor) == "running");
}

TEST_CASE("a sensor gets the class that its unit implies, and never one that would be rejected") {
  const auto announced = [](Kind kind, const char* device_class, const char* unit) {
    const Point point = classed_point(kind, Type::u32, device_class, unit);
    return device_class_for(point, Platform::sensor) + "/" + std::string(state_class_for(point));
  };
  CHECK(announced(Kind::value, "", "V") == "voltage/measurement");
  CHECK(announced(Kind::value, "voltage", "°C") == "temperature/measurement");
  CHECK(announced(Kind::value, "", "kWh") == "energy/total");
  CHECK(announced(Kind::value, "", "%") == "/measurement");
  CHECK(announced(Kind::value, "wind_direction", "°") == "wind_direction/measurement_angle");
  CHECK(announced(Kind::counter, "", "kWh") == "energy/total_increasing");
  CHECK(announced(Kind::counter, "", "m³") == "/total_increasing");
  CHECK(announced(Kind::counter, "water", "m3") == "/total_increasing");
  CHECK(announced(Kind::counter, "monetary", "EUR") == "monetary/total");
  CHECK(announced(Kind::setting, "", "V") == "/");
}

}  // namespace
}  // namespace io2mqtt

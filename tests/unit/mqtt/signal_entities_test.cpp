#include <doctest/doctest.h>
#include <fmt/format.h>

#include "config/support.hpp"
#include "mqtt/home_assistant/components.hpp"

namespace io2mqtt::mqtt::home_assistant {
namespace {

/// The entity of a point on that platform, or null. `keys` are those of the module's entry.
Json signal_entity(std::string_view model, std::string_view keys, std::string_view point, Platform platform) {
  const Config site =
      config::loaded(fmt::format(R"({{"modules": [{{"name": "m", "host": "a", "model": "{}", {}}}]}})", model, keys));
  const ModuleSpec& spec = site.modules.at(0);
  const DeviceDescription description{
      "m", std::make_shared<Layout>(make_layout(*site.catalog->by_model(spec.model), spec)), spec.points};
  for (const Component& component : module_components(description, "io2mqtt/m", Language{})) {
    if (component.point == point && component.platform == platform) return component.config;
  }
  return {};
}

/// "class, unit, state class" of the derived point with this formula, on an N7282P whose count1 has these options.
std::string derived_sensor(std::string_view counter, std::string_view formula) {
  const Json sensor = signal_entity(
      "N7282P", fmt::format(R"("points": {{"count1": {{{}}}}}, "derived": {{"d": {{{}}}}})", counter, formula), "d",
      Platform::sensor);
  return fmt::format("{}, {}, {}", sensor.value("device_class", "-"), sensor.value("unit_of_measurement", "-"),
                     sensor.value("state_class", "-"));
}

TEST_CASE("a derived number gets the class and unit that follow from its source") {
  constexpr std::string_view litres = R"("unit": "L", "device_class": "water")";
  constexpr std::string_view energy = R"("unit": "kWh", "scale": 0.001)";
  constexpr std::string_view a_minute = R"("rate": "count1", "per": "min")";
  constexpr std::string_view an_hour = R"("rate": "count1", "per": "h")";
  CHECK(derived_sensor(litres, a_minute) == "volume_flow_rate, L/min, measurement");
  CHECK(derived_sensor(R"("unit": "m³")", an_hour) == "volume_flow_rate, m³/h, measurement");
  CHECK(derived_sensor(energy, an_hour) == "power, kW, measurement");
  CHECK(derived_sensor(energy, a_minute) == "-, kWh/min, measurement");
  CHECK(derived_sensor("", R"("rate": "count1", "per": "s")") == "frequency, Hz, measurement");
  CHECK(derived_sensor("", a_minute) == "-, 1/min, measurement");
  CHECK(derived_sensor(energy, R"("rate": "count1", "per": "h", "scale": 1000, "unit": "W")") ==
        "power, W, measurement");
  CHECK(derived_sensor("", R"("hours": "do1")") == "duration, h, total_increasing");
  CHECK(derived_sensor("", R"("starts": "do1")") == "-, -, total_increasing");
  // A difference may fall, which total_increasing would take for a new meter.
  CHECK(derived_sensor(litres, R"("sum": ["count1", "-count2"])") == "water, L, total");
  CHECK(derived_sensor("", R"("sum": ["freq1", "freq2"])") == "frequency, Hz, measurement");
}

TEST_CASE("a factor keeps a point's class and unit, and a range drops them") {
  const Json multiplied = signal_entity("NA7348V", R"("points": {"ai1": {"factor": 10}})", "ai1", Platform::sensor);
  CHECK(multiplied.value("device_class", "") == "voltage");
  CHECK(multiplied.value("unit_of_measurement", "") == "V");
  const Json mapped = signal_entity("NA7348V", R"("points": {"ai1": {"range": {"from": [1, 5], "to": [0, 100]}}})",
                                    "ai1", Platform::sensor);
  CHECK((mapped.is_object() && !mapped.contains("device_class") && !mapped.contains("unit_of_measurement")));
}

TEST_CASE("hours can be set from Home Assistant unless they are locked, and an alarm cannot be switched") {
  constexpr std::string_view keys = R"("derived": {"run": {"hours": "do1"}, "gone": {"missing": "di1"},
                                                   "locked": {"hours": "do2", "writable": false}})";
  const Json dial = signal_entity("N7222", keys, "run", Platform::number);
  CHECK(dial.value("command_topic", "") == "io2mqtt/m/set/run");
  CHECK(!dial.value("enabled_by_default", true));
  CHECK(signal_entity("N7222", keys, "locked", Platform::number).is_null());
  CHECK(signal_entity("N7222", keys, "gone", Platform::toggle).is_null());
  CHECK(signal_entity("N7222", keys, "gone", Platform::binary_sensor).value("device_class", "") == "problem");
}

TEST_CASE("gestures are further types of an input's event entity") {
  const auto event = [](std::string_view keys) {
    return signal_entity("N7222", fmt::format(R"("points": {{"di1": {{{}}}}})", keys), "di1", Platform::event);
  };
  CHECK(event("")["event_types"] == Json{"press"});
  CHECK(event(R"("gestures": true)")["event_types"] == Json{"press", "short", "long", "double"});
  CHECK(event(R"("gestures": true, "device_class": "doorbell")")["event_types"] ==
        Json{"ring", "short", "long", "double"});
  CHECK(event(R"("gestures": true, "device_class": "door")").value("enabled_by_default", true));
  CHECK(event(R"("events": false)").is_null());
}

}  // namespace
}  // namespace io2mqtt::mqtt::home_assistant

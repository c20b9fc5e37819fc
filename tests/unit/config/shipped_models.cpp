#include "config/support.hpp"
#include "device/profile/device_class.hpp"

namespace io2mqtt::config {
namespace {

TEST_CASE("the other makers' models share names and units, and say that no device has confirmed them") {
  const std::map<std::string, std::string> units{{"voltage", "V"},      {"current", "A"},      {"power", "W"},
                                                 {"power_factor", ""},  {"frequency", "Hz"},   {"energy_in", "kWh"},
                                                 {"energy_out", "kWh"}, {"temperature", "°C"}, {"humidity", "%"}};
  for (const Profile& profile : builtin_catalog().profiles) {
    if (!profile.identity.empty()) continue;
    CAPTURE(profile.model);
    CHECK(profile.source.ends_with("No real device has confirmed this profile."));
    CHECK(profile.defaults.poll.has_value());
    CHECK(profile.setup.empty());
    for (const Point& point : profile.points) {
      CAPTURE(point.name);
      CHECK(point.label != point.name);
      const std::string stem = point.name.substr(0, point.name.find_last_not_of("0123456789") + 1);
      if (const auto unit = units.find(stem); unit != units.end()) {
        CHECK(point.unit == unit->second);
        CHECK(point.device_class == (stem.starts_with("energy") ? "energy" : stem));
        CHECK(state_class_for(point) == (stem.starts_with("energy") ? "total_increasing" : "measurement"));
      } else if (point.enabled && point.kind != Kind::setting) {
        CHECK((stem == "di" || stem == "do" || stem == "ai" || stem == "count"));
      }
      // Nothing else is written, so no command can reset a device, or change its unit id or its line.
      if (point.writable && point.kind != Kind::counter && point.kind != Kind::relay) {
        CHECK((stem.ends_with("_mode") || stem.ends_with("_range") || stem.ends_with("_correction")));
      }
    }
  }
}

}  // namespace
}  // namespace io2mqtt::config

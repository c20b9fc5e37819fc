#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "device/profile/profile.hpp"

// What Home Assistant knows about device classes and their units.
namespace io2mqtt {
inline namespace device {

/// The kinds of entity that a point can become.
enum class Platform : uint8_t {
  binary_sensor,
  button,
  event,
  number,
  sensor,
  toggle,
  select,
  cover,
  fan,
  light,
  valve
};

/// Home Assistant's word for it: "switch" for toggle.
std::string_view platform_name(Platform platform);

/// What stands for an on-or-off point that can be switched: a switch, or what a relay's `as` says.
Platform switching_platform(const Point& point);

/// Why Home Assistant would reject the point's device class, or its unit with that class, and the fix.
std::optional<std::string> device_class_mistake(const Point& point);

/// The class for one of the point's entities: its own if that fits, else one that its unit implies, else empty.
std::string device_class_for(const Point& point, Platform platform);

/// Which statistics Home Assistant should keep of a numeric sensor. Empty for a setting.
std::string_view state_class_for(const Point& point);

/// The unit with that of the two signs for micro which most releases of Home Assistant take.
std::string canonical_unit(std::string_view unit);

/// Says which release the point's class or unit needs, if Home Assistant 2025.6 does not know it.
std::optional<std::string> newer_release_note(const Point& point);

/// A flag that the device sets, and that a command can only clear.
bool is_latch(const Point& point);

}  // namespace device
}  // namespace io2mqtt

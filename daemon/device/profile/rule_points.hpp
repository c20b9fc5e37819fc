#pragma once

#include <map>
#include <string>
#include <vector>

#include "device/profile/module_spec.hpp"
#include "device/profile/profile.hpp"

// What a module's rules mean for its points.
namespace io2mqtt {
inline namespace device {

/// Between the two relays of a cover.
inline constexpr Millis kReversingPause = 500ms;

/// The module's `points`, and what its covers imply for their relays: guards, and that they are not shown.
std::map<std::string, PointOptions> points_with_covers(const ModuleSpec& spec);

/// Each NAME_auto, cover and NAME_position whose relays the profile has. The others get a warning.
std::vector<Point> rule_points(const Profile& profile, const ModuleSpec& spec, std::vector<std::string>& warnings);

/// The relay of a NAME_auto, or the cover of a NAME_position. A cover's own name for a cover.
std::string owner_of_rule_point(const Point& point);

}  // namespace device
}  // namespace io2mqtt

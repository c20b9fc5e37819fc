#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "device/profile/module_spec.hpp"
#include "device/profile/profile.hpp"

// What a derived point is like, given its formula and its sources.
namespace io2mqtt {
inline namespace device {

struct DerivedOrder {
  /// Each comes after the derived points that it is worked out from.
  std::vector<std::string> names;
  /// Those that are worked out from themselves, each with the way round: "a, b, a". They are not in `names`.
  std::map<std::string, std::vector<std::string>> circles;
};

DerivedOrder order_of(const std::map<std::string, DerivedSpec>& derived);

/// Why the formula cannot take this point as a source, with the fix.
std::optional<std::string> source_mistake(const Formula& formula, const Point& source);

/// With the kind, unit and class that follow from its sources, and none of the user's options yet.
Point derived_point(const std::string& name, const Formula& formula, std::span<const Point* const> sources);

}  // namespace device
}  // namespace io2mqtt

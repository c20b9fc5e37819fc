#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "config/syntax/field.hpp"
#include "device/profile/profile.hpp"

namespace io2mqtt::config {

inline constexpr int64_t kMaxProfilePoints = 4096;

/// A key by which one point names another.
struct Relation {
  std::string_view key;
  std::string Point::*name;
  bool (*is_for)(const Point& owner);
  std::string_view owners;  ///< What `is_for` asks for, in words.
  bool (*suits)(const Point& target);
  std::string_view wanted;  ///< What `suits` asks for, in words.
};

extern const std::array<Relation, 6> kRelations;

/// What a profile says for all of its points.
struct PointDefaults {
  uint16_t max_read = 125;
  bool write_multiple = false;
};

/// One entry of a profile's `points`: several points if it has a "count", and none if it has no name.
std::vector<Point> read_profile_points(Section& section, const PointDefaults& defaults);

}  // namespace io2mqtt::config

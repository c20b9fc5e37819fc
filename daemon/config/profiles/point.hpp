#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "config/syntax/field.hpp"
#include "device/profile.hpp"

namespace io2mqtt::config {

inline constexpr int64_t kMaxProfilePoints = 4096;

/// A key by which one point names another.
struct Relation {
  std::string_view key;
  std::string Point::*name;
  Kind owner;
  bool (*suits)(const Point& target);
  std::string_view wanted;  ///< What `suits` asks for, in words.
};

extern const std::array<Relation, 5> kRelations;

/// One entry of a profile's `points`: several points if it has a "count", and none if it has no name.
std::vector<Point> read_profile_points(Section& section, uint16_t max_read);

}  // namespace io2mqtt::config

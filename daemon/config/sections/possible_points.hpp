#pragma once

#include <string>
#include <vector>

#include "device/profile/module_spec.hpp"
#include "device/profile/profile.hpp"

namespace io2mqtt::config {

/// The points that a module may turn out to have.
class PossiblePoints {
 public:
  /// `model` is null for a module without one, which may be any that can be identified.
  PossiblePoints(const Profile* model, const Catalog& catalog);

  const std::vector<const Profile*>& profiles() const { return profiles_; }
  /// As the profiles have them.
  std::vector<Point> named(const std::string& name) const;
  /// That it has no such point, and what may be meant: one of its own, or of `more`.
  std::string unknown_mistake(const std::string& name, std::vector<std::string> more = {}) const;

 private:
  const Profile* model_;
  std::vector<const Profile*> profiles_;
};

/// The point as a module with these options has it.
Point with_options(const Point& point, const PointOptions& options);

}  // namespace io2mqtt::config

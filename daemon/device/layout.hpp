#pragma once

#include <optional>
#include <string>
#include <vector>

#include "device/module_spec.hpp"
#include "device/profile.hpp"

namespace io2mqtt {

/// A profile with one module's options applied. It never changes, and modules that are alike share one.
/// Only the points that are `enabled` are published: settings in `settings`, and the other kinds in `state`.
struct Layout : Profile {
  /// Options that do not fit this profile, each as a sentence with its mend.
  std::vector<std::string> warnings;

  std::optional<size_t> index_of(std::string_view name) const;
  /// A relay that a command may pulse.
  bool can_pulse(const Point& point) const;
  bool operator==(const Layout&) const = default;
};

Layout make_layout(const Profile& profile, const ModuleSpec& spec);

/// The least and the most that a command may ask of a numeric point, in published units.
std::pair<double, double> writable_range(const Point& point);

}  // namespace io2mqtt

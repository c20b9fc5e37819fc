#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/syntax/field.hpp"
#include "device/profile/module_spec.hpp"
#include "device/profile/profile.hpp"

// The keys of a point that both a profile and a module's `points` may have.
namespace io2mqtt::config {

/// Keeps a 64-bit value finite once it is scaled, and a command once it is unscaled.
inline constexpr double kLargestFactor = 1e30;

struct OptionMistake {
  std::string_view key;
  std::string message;
};

std::optional<std::string> point_name_mistake(const std::string& name);

/// One line of text for people to read.
std::optional<std::string> read_label(const Field& field);

std::optional<double> read_between(const Field& field, double least, double most);

/// The keys that say how a point is shown, which a derived point has too.
PointOptions read_display_options(Section& section);
PointOptions read_point_options(Section& section);

/// The options that make no sense for this kind and type of point.
std::vector<OptionMistake> option_mistakes(const Point& point, const PointOptions& options);

}  // namespace io2mqtt::config

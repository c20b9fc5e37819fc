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

struct OptionMistake {
  std::string_view key;
  std::string message;
};

/// One line of text for people to read.
std::optional<std::string> read_label(const Field& field);

PointOptions read_point_options(Section& section);

/// The options that make no sense for this kind and type of point.
std::vector<OptionMistake> option_mistakes(const Point& point, const PointOptions& options);

}  // namespace io2mqtt::config

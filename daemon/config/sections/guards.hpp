#pragma once

#include <span>
#include <vector>

#include "config/point_options.hpp"

// A relay's guards, which only a module's `points` may give.
namespace io2mqtt::config {

RelayGuards read_guards(Section& section);

/// Why the point cannot have these guards. It has its other options applied.
std::vector<OptionMistake> guard_mistakes(const Point& point, const RelayGuards& guards);

/// Holds the guards in `points` against each other, and against each profile that the module may turn out to have.
void check_guards(const Field& points, const ModuleSpec& spec, std::span<const Profile* const> profiles);

}  // namespace io2mqtt::config

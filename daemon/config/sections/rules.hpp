#pragma once

#include <vector>

#include "config/config.hpp"
#include "config/point_options.hpp"
#include "config/sections/possible_points.hpp"

// `as`, `triggers`, `control` and `covers`.
namespace io2mqtt::config {

/// Of one entry of `points`, whose guards have been read.
void read_rules(Section& section, PointOptions& options);
/// Why the point cannot have these rules.
std::vector<OptionMistake> rule_mistakes(const Point& point, const PointOptions& options);

/// `spec` has its points and derived points already.
void read_covers(const Field& field, const PossiblePoints& possible, ModuleSpec& spec);

/// Holds each rule against the points that it rests on, in any module. `entries` are those of `modules`.
void check_rule_sources(const std::vector<Field>& entries, const std::vector<ModuleSpec>& modules,
                        const Catalog& catalog);

// For read_covers().
std::optional<PointName> read_point_name(const Field& field);
/// To the millisecond.
std::optional<Millis> read_seconds(const Field& field, double least, double most);
std::vector<Trigger> read_triggers(const Field& field, const std::vector<Action>& actions);

}  // namespace io2mqtt::config

#pragma once

#include <string>

#include "sim/station.hpp"
#include "util/json.hpp"

namespace io2mqtt::sim {

/// Carries out a control request on one station, and adds its answer to `reply`. Throws, with the cause, if it is
/// wrong.
void act(const std::string& action, const Json& request, Station& station, Json& reply);

}  // namespace io2mqtt::sim

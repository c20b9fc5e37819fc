#pragma once

#include <string>
#include <vector>

#include "device/event.hpp"

namespace io2mqtt::control {

/// Whether the event tells of something that has just happened at an input. Only such a one sets a trigger off.
bool is_live_edge(const Event& event);

/// Those of the triggers of the module `own` that a live edge of the module `source` sets off, in the order in which
/// they are to act.
std::vector<const Trigger*> triggers_for(const std::vector<Trigger>& triggers, const std::string& own,
                                         const std::string& source, const Event& event);

}  // namespace io2mqtt::control

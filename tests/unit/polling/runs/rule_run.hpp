#pragma once

#include "polling/model/world.hpp"

namespace io2mqtt::polling::model {

/// As run_seeded(), for a site with a trigger, a control and a cover.
void run_seeded_with_rules(World& world);

}  // namespace io2mqtt::polling::model

#pragma once

#include "polling/model/world.hpp"

namespace io2mqtt::polling::model {

/// Draws a site and all that happens to it from the world's chance, runs it, and throws at the first broken promise.
void run_seeded(World& world);

}  // namespace io2mqtt::polling::model

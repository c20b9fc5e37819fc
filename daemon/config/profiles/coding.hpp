#pragma once

#include "config/syntax/field.hpp"
#include "device/profile/profile.hpp"

namespace io2mqtt::config {

/// The keys that say what a point's registers mean: its type, its field, and its codes. It has its kind and table.
void read_coding(Section& section, Point& point);

}  // namespace io2mqtt::config

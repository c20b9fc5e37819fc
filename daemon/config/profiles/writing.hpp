#pragma once

#include <optional>

#include "config/syntax/field.hpp"
#include "device/profile/profile.hpp"

namespace io2mqtt::config {

/// The keys that say whether, where and how a point is written. It has its coding already.
void read_writing(Section& section, Point& point, std::optional<bool> writable);

}  // namespace io2mqtt::config

#pragma once

#include <optional>
#include <string>

#include "device/profile.hpp"

namespace io2mqtt {

/// Why Home Assistant would reject the point's device class, or its unit with that class, and the mend.
std::optional<std::string> device_class_mistake(const Point& point);

}  // namespace io2mqtt

#pragma once

#include <optional>
#include <string>

#include "device/profile/profile.hpp"

namespace io2mqtt {
inline namespace device {

/// Why the input is read too slowly for its `debounce_ms` or its `gestures`, with the fix.
std::optional<std::string> pace_warning(const Point& input, Millis module_poll);

}  // namespace device
}  // namespace io2mqtt

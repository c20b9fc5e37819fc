#pragma once

#include <cstddef>

#include "device/profile/layout.hpp"
#include "device/values/registers.hpp"
#include "device/values/value.hpp"

// A point's value as last read, for which `scale_from` takes the registers of another point too.
namespace io2mqtt {
inline namespace device {

/// Of a numeric point, before its scale and offset. Null if it, or its power of ten, has no reading.
Value unscaled_value(const Layout& layout, const Registers& registers, size_t point);

/// A scaled number after the point's `valid` and `precision`. Any other value stays as it is.
Value published(const Point& point, Value number);

/// As it is published. A counter gives its register, and not its total.
Value point_value(const Layout& layout, const Registers& registers, size_t point);

}  // namespace device
}  // namespace io2mqtt

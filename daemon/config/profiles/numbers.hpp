#pragma once

#include <cstdint>
#include <optional>

#include "config/syntax/field.hpp"
#include "device/profile/profile.hpp"

// Manuals give addresses and codes in hexadecimal, which JSON lacks: each of these also takes text such as "0x64".
namespace io2mqtt::config {

inline constexpr int64_t kAddresses = 0x10000;

/// What one register holds.
std::optional<uint16_t> read_word(const Field& field);
std::optional<uint16_t> read_address(const Field& field);

/// A value to write to the point, in its published form. Whether the point can hold it is left to the caller.
std::optional<Value> read_value(const Field& field, const Point& point);

}  // namespace io2mqtt::config

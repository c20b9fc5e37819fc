#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "device/profile.hpp"
#include "device/value.hpp"
#include "util/expected.hpp"

// Between a point's registers and its published value. `words` always has the point's width.
namespace io2mqtt::inline device {

/// The registers of a numeric point as one unsigned number, in its byte order.
uint64_t raw_bits(const Point& point, std::span<const uint16_t> words);

/// raw x scale + offset, without the noise that binary fractions leave in the last digits. Null if not finite.
Value scaled(const Point& point, Value raw);

/// Text up to the first NUL, without padding.
std::string decode_text(std::span<const uint16_t> words, bool swap_bytes);

Value decode(const Point& point, std::span<const uint16_t> words);

/// `current` is the register that a point with `bit` shares with others.
uint16_t encode_bool(const Point& point, bool value, uint16_t current);

/// For a number or text, or why the point's type cannot hold it.
Expected<std::vector<uint16_t>> encode(const Point& point, const Value& value);

/// The least and the most that the point's type can hold, in published units.
std::pair<double, double> type_range(const Point& point);

}  // namespace io2mqtt::inline device

#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "device/profile/profile.hpp"
#include "device/values/value.hpp"
#include "util/expected.hpp"

// Between a point's registers and its published value. `words` always has the point's width.
namespace io2mqtt {
inline namespace device {

/// The registers of a numeric point as one unsigned number, in its byte order.
uint64_t raw_bits(const Point& point, std::span<const uint16_t> words);

/// How many bits a point has that is not text.
int bit_count(const Point& point);

/// Whether the registers hold one of the point's `no_value` codes.
bool is_no_value(const Point& point, std::span<const uint16_t> words);

/// raw x scale + offset, without the noise that binary fractions leave in the last digits. Null if not finite.
Value scaled(const Point& point, Value raw);

/// The nearest number with that many decimals.
double with_decimals(double number, int decimals);

/// A number with no more decimals than the point's `precision`. Any other value stays as it is.
Value rounded(const Point& point, Value value);

/// Text up to the first NUL, without padding.
std::string decode_text(std::span<const uint16_t> words, bool swap_bytes);

/// The number in the registers, times 10 to the `exponent`, before the point's scale and offset. Null if there is none.
Value decode_number(const Point& point, std::span<const uint16_t> words, int exponent = 0);

/// Leaves out `scale_from`, which takes another point, and `precision`.
Value decode(const Point& point, std::span<const uint16_t> words);

/// Where the point is written.
Block write_block(const Point& point);

/// Whether a write must read the point's register afresh, to keep the bits that belong to others.
bool shares_register(const Point& point);

/// Whether two points at one address have any bit in common.
bool bits_overlap(const Point& a, const Point& b);

/// Puts the point's bits of `words` into its register as just read. A point that shares none keeps `words`.
std::vector<uint16_t> merge_write(const Point& point, std::span<const uint16_t> words,
                                  std::span<const uint16_t> current);

/// `current` is the point's register as just read. It matters only if the point shares it.
uint16_t encode_bool(const Point& point, bool value, uint16_t current);

/// For a number or text, or why the point's type cannot hold it. A point with `options` takes the code.
Expected<std::vector<uint16_t>> encode(const Point& point, const Value& value);

/// What decode() gives once the device has taken these written words, which may be coded otherwise than it reads.
Value written_value(const Point& point, std::span<const uint16_t> words);

/// The least and the most that the point's type can hold, in published units.
std::pair<double, double> type_range(const Point& point);

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>

namespace io2mqtt {
inline namespace device {

/// A point's value as it is published. monostate is null: not read, not finite, or not known.
/// A whole number is an int64_t unless it is too large for one.
using Value = std::variant<std::monostate, bool, int64_t, uint64_t, double, std::string>;

inline bool is_null(const Value& value) { return std::holds_alternative<std::monostate>(value); }

Value whole_value(uint64_t number);

/// The whole number in text such as "12", "-3" or "0xCF"; otherwise null.
Value whole_from_text(std::string_view text);

/// Nothing for null, a boolean or text.
std::optional<double> as_number(const Value& value);

/// As JSON, with a number in the fewest digits that read back the same.
std::string value_json(const Value& value);

}  // namespace device
}  // namespace io2mqtt

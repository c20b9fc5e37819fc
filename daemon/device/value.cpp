#include "device/value.hpp"

#include <fmt/core.h>

#include <limits>

#include "util/json.hpp"

namespace io2mqtt::inline device {

Value whole_value(uint64_t number) {
  if (number > static_cast<uint64_t>(std::numeric_limits<int64_t>::max())) return number;
  return static_cast<int64_t>(number);
}

std::optional<double> as_number(const Value& value) {
  if (const auto* whole = std::get_if<int64_t>(&value)) return static_cast<double>(*whole);
  if (const auto* large = std::get_if<uint64_t>(&value)) return static_cast<double>(*large);
  if (const auto* real = std::get_if<double>(&value)) return *real;
  return std::nullopt;
}

std::string value_json(const Value& value) {
  return std::visit(
      []<class T>(const T& held) -> std::string {
        if constexpr (std::is_same_v<T, std::monostate>) {
          return "null";
        } else if constexpr (std::is_same_v<T, std::string>) {
          return to_text(Json(held));
        } else {
          return fmt::format("{}", held);
        }
      },
      value);
}

}  // namespace io2mqtt::inline device

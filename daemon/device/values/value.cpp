#include "device/values/value.hpp"

#include <fmt/core.h>

#include <charconv>
#include <limits>

#include "util/json.hpp"

namespace io2mqtt {
inline namespace device {

Value whole_value(uint64_t number) {
  if (number > static_cast<uint64_t>(std::numeric_limits<int64_t>::max())) return number;
  return static_cast<int64_t>(number);
}

Value whole_from_text(std::string_view text) {
  const bool hex = text.starts_with("0x") || text.starts_with("0X");
  const auto read_all = [&](auto& number) {
    const auto [end, error] =
        std::from_chars(text.data() + (hex ? 2 : 0), text.data() + text.size(), number, hex ? 16 : 10);
    return error == std::errc() && end == text.data() + text.size();
  };
  if (uint64_t whole = 0; read_all(whole)) return whole_value(whole);
  if (int64_t negative = 0; !hex && read_all(negative)) return negative;
  return {};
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

}  // namespace device
}  // namespace io2mqtt

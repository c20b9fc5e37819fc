#include "device/values/point_values.hpp"

#include <bit>

namespace io2mqtt {
inline namespace device {

PointValues::value_type PointValues::operator[](size_t place) const {
  const auto [point, kind, bits] = entries_[place];
  switch (kind) {
    case 1: return {point, bits != 0};
    case 2: return {point, static_cast<int64_t>(bits)};
    case 3: return {point, bits};
    case 4: return {point, std::bit_cast<double>(bits)};
    case 5: return {point, texts_[bits]};
    default: return {point, Value()};
  }
}

void PointValues::emplace_back(size_t point, const Value& value) {
  static_assert(std::is_same_v<Value, std::variant<std::monostate, bool, int64_t, uint64_t, double, std::string>>);
  uint64_t bits = 0;
  if (const auto* on = std::get_if<bool>(&value)) {
    bits = *on ? 1 : 0;
  } else if (const auto* whole = std::get_if<int64_t>(&value)) {
    bits = static_cast<uint64_t>(*whole);
  } else if (const auto* large = std::get_if<uint64_t>(&value)) {
    bits = *large;
  } else if (const auto* real = std::get_if<double>(&value)) {
    bits = std::bit_cast<uint64_t>(*real);
  } else if (const auto* text = std::get_if<std::string>(&value)) {
    bits = texts_.size();
    texts_.push_back(*text);
  }
  entries_.push_back({static_cast<uint32_t>(point), static_cast<uint32_t>(value.index()), bits});
}

}  // namespace device
}  // namespace io2mqtt

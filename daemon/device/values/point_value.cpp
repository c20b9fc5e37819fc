#include "device/values/point_value.hpp"

#include <cmath>

#include "device/values/codec.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

/// SunSpec's limit. It marks a missing power of ten with -32768, which is then no reading even without `no_value`.
constexpr int kLargestExponent = 10;

}  // namespace

Value unscaled_value(const Layout& layout, const Registers& registers, size_t point) {
  const auto words = registers.words(point);
  if (words.empty()) return {};
  if (layout.points[point].scale_from.empty()) return decode_number(layout.points[point], words);
  const size_t source = layout.exponent_points.at(point);
  const auto source_words = registers.words(source);
  if (source_words.empty()) return {};
  const auto exponent = as_number(decode_number(layout.points[source], source_words));
  if (!exponent || std::abs(*exponent) > kLargestExponent) return {};
  return decode_number(layout.points[point], words, static_cast<int>(*exponent));
}

Value published(const Point& point, Value number) {
  const auto real = as_number(number);
  return real && !point.is_valid(*real) ? Value() : rounded(point, std::move(number));
}

Value point_value(const Layout& layout, const Registers& registers, size_t point) {
  const Point& described = layout.points[point];
  if (described.is_number()) return published(described, scaled(described, unscaled_value(layout, registers, point)));
  const auto words = registers.words(point);
  return words.empty() ? Value() : decode(described, words);
}

}  // namespace device
}  // namespace io2mqtt

#include "device/codec.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <limits>

#include "util/text.hpp"

namespace io2mqtt::inline device {
namespace {

bool swaps_bytes(Order order) { return order == Order::badc || order == Order::dcba; }
bool swaps_words(Order order) { return order == Order::cdab || order == Order::dcba; }
bool is_signed(Type type) { return type == Type::i16 || type == Type::i32 || type == Type::i64; }
bool is_unscaled(const Point& point) { return point.scale == 1 && point.offset == 0; }

uint16_t swapped_if(bool swap, uint16_t word) { return swap ? std::rotl(word, 8) : word; }

std::vector<uint16_t> words_of(const Point& point, uint64_t bits) {
  std::vector<uint16_t> words(point.width());
  for (auto& word : words) {
    word = swapped_if(swaps_bytes(point.order), static_cast<uint16_t>(bits));
    bits >>= 16;
  }
  if (!swaps_words(point.order)) std::reverse(words.begin(), words.end());
  return words;
}

/// The double that the number's text, in the given format, stands for.
template <class Number, class... Format>
double through_text(Number number, Format... format) {
  std::array<char, 64> text;
  const auto [end, error] = std::to_chars(text.data(), text.data() + text.size(), number, format...);
  double result = number;
  if (error == std::errc()) std::from_chars(text.data(), end, result);
  return result;
}

Value finite_or_null(double number) {
  // Adding 0 turns -0 into 0.
  return std::isfinite(number) ? Value(number + 0.0) : Value();
}

Expected<std::vector<uint16_t>> encode_text(const Point& point, const std::string& text) {
  if (text.size() > 2U * point.length) return failure(fmt::format("holds at most {} bytes of text", 2 * point.length));
  std::vector<uint16_t> words(point.length);
  for (size_t i = 0; i < text.size(); ++i) {
    const bool high = (i % 2 == 0) != swaps_bytes(point.order);
    words[i / 2] |= static_cast<uint16_t>(static_cast<uint8_t>(text[i]) << (high ? 8 : 0));
  }
  return words;
}

/// The two's complement of a whole number, if `bits` bits hold it.
std::optional<uint64_t> fit_whole(const Value& whole, int bits, bool with_sign) {
  const uint64_t most = ~uint64_t{0} >> (64 - bits + (with_sign ? 1 : 0));
  const auto* small = std::get_if<int64_t>(&whole);
  const uint64_t pattern = small != nullptr ? static_cast<uint64_t>(*small) : std::get<uint64_t>(whole);
  const bool fits = small != nullptr && *small < 0 ? with_sign && ~pattern <= most : pattern <= most;
  return fits ? std::optional(pattern) : std::nullopt;
}

}  // namespace

uint64_t raw_bits(const Point& point, std::span<const uint16_t> words) {
  uint64_t bits = 0;
  for (size_t i = 0; i < words.size(); ++i) {
    bits =
        bits << 16 | swapped_if(swaps_bytes(point.order), words[swaps_words(point.order) ? words.size() - 1 - i : i]);
  }
  return bits;
}

Value scaled(const Point& point, Value raw) {
  const auto number = as_number(raw);
  if (!number || is_unscaled(point)) return raw;
  const double product = *number * point.scale;
  const double sum = product + point.offset;
  if (!std::isfinite(sum) || sum == 0) return finite_or_null(sum);
  // 15 digits of the larger term are exact; what lies below them is rounding.
  const double magnitude = std::max(std::abs(product), std::abs(point.offset));
  const int decimals = 14 - static_cast<int>(std::floor(std::log10(magnitude)));
  return finite_or_null(through_text(sum, std::chars_format::fixed, std::max(decimals, 0)));
}

std::string decode_text(std::span<const uint16_t> words, bool swap_bytes) {
  std::string text;
  for (const uint16_t stored : words) {
    const uint16_t word = swapped_if(swap_bytes, stored);
    text += {static_cast<char>(word >> 8), static_cast<char>(word)};
  }
  return std::string(trim(std::string_view(text).substr(0, text.find('\0'))));
}

Value decode(const Point& point, std::span<const uint16_t> words) {
  if (point.type == Type::string) return decode_text(words, swaps_bytes(point.order));
  const uint64_t bits = raw_bits(point, words);
  switch (point.type) {
    case Type::boolean: return ((point.bit ? bits >> *point.bit & 1 : bits) != 0) != point.invert;
    case Type::i16: return scaled(point, int64_t{static_cast<int16_t>(bits)});
    case Type::i32: return scaled(point, int64_t{static_cast<int32_t>(bits)});
    case Type::i64: return scaled(point, static_cast<int64_t>(bits));
    // By way of its shortest text, so that 1.2f becomes 1.2 and not 1.2000000476837158.
    case Type::f32:
      return scaled(point, finite_or_null(through_text(std::bit_cast<float>(static_cast<uint32_t>(bits)))));
    case Type::f64: return scaled(point, finite_or_null(std::bit_cast<double>(bits)));
    default: return scaled(point, whole_value(bits));
  }
}

uint16_t encode_bool(const Point& point, bool value, uint16_t current) {
  const bool set = value != point.invert;
  const bool swap = swaps_bytes(point.order) && !holds_bits(point.write_table.value_or(point.table));
  const uint16_t mask = swapped_if(swap, static_cast<uint16_t>(1U << point.bit.value_or(0)));
  const uint16_t others = point.bit ? static_cast<uint16_t>(current & ~mask) : 0;
  return set ? others | mask : others;
}

Expected<std::vector<uint16_t>> encode(const Point& point, const Value& value) {
  if (const auto* text = std::get_if<std::string>(&value)) return encode_text(point, *text);
  const auto beyond = [&] {
    const auto [least, most] = type_range(point);
    return failure(fmt::format("must be from {} to {}", least, most));
  };
  const double raw = (as_number(value).value_or(NAN) - point.offset) / point.scale;
  if (!std::isfinite(raw)) return beyond();
  if (point.type == Type::f64) return words_of(point, std::bit_cast<uint64_t>(raw));
  if (point.type == Type::f32) {
    if (std::abs(raw) > through_text(std::numeric_limits<float>::max())) return beyond();
    constexpr double most = std::numeric_limits<float>::max();
    return words_of(point, std::bit_cast<uint32_t>(static_cast<float>(std::clamp(raw, -most, most))));
  }

  Value whole = value;
  if (!is_unscaled(point) || std::holds_alternative<double>(value)) {
    const double nearest = std::round(raw);
    if (nearest < -0x1p63 || nearest >= 0x1p64) return beyond();
    if (std::abs(raw - nearest) > 1e-6 + std::abs(raw) * 1e-14) {
      return failure(is_unscaled(point) ? "must be a whole number" : fmt::format("goes in steps of {}", point.scale));
    }
    whole = nearest < 0 ? Value(static_cast<int64_t>(nearest)) : whole_value(static_cast<uint64_t>(nearest));
  }
  const auto bits = fit_whole(whole, 16 * point.width(), is_signed(point.type));
  if (!bits) return beyond();
  return words_of(point, *bits);
}

std::pair<double, double> type_range(const Point& point) {
  const double span = std::ldexp(1, 16 * point.width());
  std::pair<double, double> raw = is_signed(point.type) ? std::pair(-span / 2, span / 2 - 1) : std::pair(0.0, span - 1);
  constexpr double widest = std::numeric_limits<double>::max();
  if (point.type == Type::f32 || point.type == Type::f64) {
    const double most = point.type == Type::f32 ? through_text(std::numeric_limits<float>::max()) : widest;
    raw = {-most, most};
  }
  const double first = as_number(scaled(point, raw.first)).value_or(std::copysign(widest, -point.scale));
  const double second = as_number(scaled(point, raw.second)).value_or(std::copysign(widest, point.scale));
  return {std::min(first, second), std::max(first, second)};
}

}  // namespace io2mqtt::inline device

#include "device/values/codec.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <limits>

#include "util/text.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

constexpr double kLargestHalf = 65504;

bool swaps_bytes(Order order) { return order == Order::badc || order == Order::dcba; }
bool swaps_words(Order order) { return order == Order::cdab || order == Order::dcba; }
bool is_bcd(Type type) { return type == Type::bcd16 || type == Type::bcd32; }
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

/// The bits of its register that a point with `bit` or `mask` has.
uint16_t own_bits(const Point& point) {
  return point.bit ? static_cast<uint16_t>(1U << *point.bit) : point.mask.value_or(0xFFFF);
}

/// The point's own bits, shifted down.
uint64_t field_of(const Point& point, uint64_t bits) {
  return point.bit || point.mask ? (bits & own_bits(point)) >> std::countr_zero(own_bits(point)) : bits;
}

double half_to_double(uint16_t bits) {
  const int exponent = bits >> 10 & 0x1F;
  if (exponent == 0x1F) return NAN;
  const double size = std::ldexp((bits & 0x3FF) + (exponent == 0 ? 0 : 0x400), std::max(exponent, 1) - 25);
  return (bits & 0x8000) != 0 ? -size : size;
}

/// The nearest 16-bit float to a number of at most kLargestHalf.
uint16_t double_to_half(double number) {
  const int exponent = number == 0 ? -14 : std::max(std::ilogb(number), -14);
  const auto steps = static_cast<int>(std::nearbyint(std::ldexp(std::abs(number), 10 - exponent)));
  return static_cast<uint16_t>((number < 0 ? 0x8000 : 0) + ((exponent + 14) << 10) + steps);
}

/// With the fewest decimals that stand for the same bits, so that 21.3 does not become 21.296875.
double shortest_half(uint16_t bits) {
  const double exact = half_to_double(bits);
  for (int decimals = 0; std::isfinite(exact) && decimals <= 8; ++decimals) {
    const double shorter = through_text(exact, std::chars_format::fixed, decimals);
    if (double_to_half(shorter) == bits) return shorter;
  }
  return exact;
}

/// Null if a digit is above 9.
Value from_bcd(uint64_t bits) {
  int64_t number = 0;
  for (int64_t place = 1; bits != 0; bits >>= 4, place *= 10) {
    if ((bits & 0xF) > 9) return {};
    number += static_cast<int64_t>(bits & 0xF) * place;
  }
  return number;
}

uint64_t to_bcd(uint64_t number) {
  uint64_t bits = 0;
  for (int shift = 0; number != 0; number /= 10, shift += 4) bits |= number % 10 << shift;
  return bits;
}

/// The least and the most that the point's bits can hold, before its scale and offset.
std::pair<double, double> raw_range(const Point& point) {
  if (point.is_float()) {
    const double most = point.type == Type::f16   ? kLargestHalf
                        : point.type == Type::f32 ? through_text(std::numeric_limits<float>::max())
                                                  : std::numeric_limits<double>::max();
    return {-most, most};
  }
  const int bits = bit_count(point);
  // A mask may leave the highest digit fewer than four bits.
  if (const int digits = bits / 4; is_bcd(point.type)) return {0, std::ldexp(std::pow(10, digits), bits % 4) - 1};
  const double span = std::ldexp(1, bits);
  return point.is_signed() ? std::pair(-span / 2, span / 2 - 1) : std::pair(0.0, span - 1);
}

Value unscaled_number(const Point& point, uint64_t bits) {
  if (const int unused = 64 - bit_count(point); point.is_signed())
    return static_cast<int64_t>(bits << unused) >> unused;
  switch (point.type) {
    case Type::bcd16:
    case Type::bcd32: return from_bcd(bits);
    case Type::f16: return finite_or_null(shortest_half(static_cast<uint16_t>(bits)));
    // By way of its shortest text, so that 1.2f becomes 1.2 and not 1.2000000476837158.
    case Type::f32: return finite_or_null(through_text(std::bit_cast<float>(static_cast<uint32_t>(bits))));
    case Type::f64: return finite_or_null(std::bit_cast<double>(bits));
    default: return whole_value(bits);
  }
}

Value decode_bool(const Point& point, std::span<const uint16_t> words) {
  if (is_no_value(point, words)) return {};
  const uint64_t field = field_of(point, raw_bits(point, words));
  if (point.read_as && field != point.read_as->on && field != point.read_as->off) return {};
  return (point.read_as ? field == point.read_as->on : field != 0) != point.invert;
}

Value name_of_code(const Point& point, const Value& code) {
  if (is_null(code)) return code;
  for (const NamedCode& option : point.options) {
    if (code == Value(option.code)) return option.name;
  }
  return value_json(code);
}

std::string decode_string(const Point& point, std::span<const uint16_t> words) {
  const bool swap = swaps_bytes(point.order);
  if (point.chars_per_register == 2) return decode_text(words, swap);
  std::string text;
  for (const uint16_t word : words) text += static_cast<char>(swapped_if(swap, word));
  return std::string(trim(std::string_view(text).substr(0, text.find('\0'))));
}

Expected<std::vector<uint16_t>> encode_string(const Point& point, const std::string& text) {
  const size_t room = size_t{point.chars_per_register} * point.length;
  if (text.size() > room) return failure(fmt::format("holds at most {} bytes of text", room));
  if (text.find('\0') != std::string::npos) return failure("ends at a NUL character");
  std::vector<uint16_t> words(point.length);
  for (size_t i = 0; i < text.size(); ++i) {
    const bool high = (point.chars_per_register == 2 && i % 2 == 0) != swaps_bytes(point.order);
    words[i / point.chars_per_register] |= static_cast<uint16_t>(static_cast<uint8_t>(text[i]) << (high ? 8 : 0));
  }
  return words;
}

std::string decode_hex(const Point& point, std::span<const uint16_t> words) {
  std::string text;
  for (size_t i = 0; i < words.size(); ++i) {
    const uint16_t word = words[swaps_words(point.order) ? words.size() - 1 - i : i];
    text += fmt::format("{:04X}", swapped_if(swaps_bytes(point.order), word));
  }
  return text;
}

Expected<std::vector<uint16_t>> encode_hex(const Point& point, std::string_view text) {
  if (text.size() != size_t{4} * point.length ||
      text.find_first_not_of("0123456789abcdefABCDEF") != std::string_view::npos) {
    return failure(fmt::format("takes exactly {} hexadecimal digits", 4 * point.length));
  }
  std::vector<uint16_t> words(point.length);
  for (size_t i = 0; i < words.size(); ++i) {
    std::from_chars(text.data() + 4 * i, text.data() + 4 * i + 4, words[i], 16);
    words[i] = swapped_if(swaps_bytes(point.order), words[i]);
  }
  if (swaps_words(point.order)) std::reverse(words.begin(), words.end());
  return words;
}

/// The two's complement of a whole number, if `bits` bits hold it.
std::optional<uint64_t> fit_whole(const Value& whole, int bits, bool with_sign) {
  const uint64_t most = ~uint64_t{0} >> (64 - bits) >> (with_sign ? 1 : 0);
  const auto* small = std::get_if<int64_t>(&whole);
  const uint64_t pattern = small != nullptr ? static_cast<uint64_t>(*small) : std::get<uint64_t>(whole);
  const bool fits = small != nullptr && *small < 0 ? with_sign && ~pattern <= most : pattern <= most;
  return fits ? std::optional(pattern) : std::nullopt;
}

auto out_of_type_range(const Point& point) {
  const auto [least, most] = type_range(point);
  return failure(fmt::format("must be from {} to {}", least, most));
}

Expected<uint64_t> float_bits(const Point& point, double raw) {
  if (std::abs(raw) > raw_range(point).second) return out_of_type_range(point);
  if (point.type == Type::f64) return std::bit_cast<uint64_t>(raw);
  if (point.type == Type::f32) {
    constexpr double most = std::numeric_limits<float>::max();
    return std::bit_cast<uint32_t>(static_cast<float>(std::clamp(raw, -most, most)));
  }
  // This type has three digits or so: rounding to it would write another number than was asked for.
  const uint16_t bits = double_to_half(raw);
  const auto is_raw = [&](double number) { return std::abs(number - raw) <= 1e-12 + std::abs(raw) * 1e-9; };
  if (is_raw(half_to_double(bits)) || is_raw(shortest_half(bits))) return bits;
  return failure(fmt::format("has few digits, and the nearest that it holds is {}",
                             value_json(scaled(point, shortest_half(bits)))));
}

Expected<uint64_t> whole_bits(const Point& point, Value whole, double raw) {
  if (!is_unscaled(point) || std::holds_alternative<double>(whole)) {
    const double nearest = std::round(raw);
    if (nearest < -0x1p63 || nearest >= 0x1p64) return out_of_type_range(point);
    // The steps of a `range` are nothing that anyone would type, so it takes the nearest.
    const bool has_range = point.scaling && point.scaling->range;
    if (!has_range && std::abs(raw - nearest) > 1e-6 + std::abs(raw) * 1e-14) {
      return failure(is_unscaled(point) ? "must be a whole number" : fmt::format("goes in steps of {}", point.scale));
    }
    whole = nearest < 0 ? Value(static_cast<int64_t>(nearest)) : whole_value(static_cast<uint64_t>(nearest));
  }
  const auto bits = fit_whole(whole, bit_count(point), point.is_signed());
  if (!bits || (is_bcd(point.type) && std::round(raw) > raw_range(point).second)) return out_of_type_range(point);
  return is_bcd(point.type) ? to_bcd(*bits) : *bits;
}

/// The word that switches a point, with none of the bits of others.
uint16_t switch_word(const Point& point, bool set) {
  if (holds_bits(write_block(point).table)) return set ? 1 : 0;
  const OnOff codes = point.written_as.value_or(OnOff());
  const int shift = shares_register(point) ? std::countr_zero(own_bits(point)) : 0;
  return swapped_if(swaps_bytes(point.order), static_cast<uint16_t>((set ? codes.on : codes.off) << shift));
}

/// On the wire: the bits of the written register that are the point's.
uint16_t written_bits(const Point& point) {
  return shares_register(point) ? swapped_if(swaps_bytes(point.order), own_bits(point)) : 0xFFFF;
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

int bit_count(const Point& point) {
  return point.bit || point.mask ? std::popcount(own_bits(point)) : 16 * point.width();
}

bool is_no_value(const Point& point, std::span<const uint16_t> words) {
  if (point.no_value.empty()) return false;
  const uint64_t bits = raw_bits(point, words);
  // A code that is too large for a masked field is that of the whole register.
  return std::ranges::any_of(point.no_value, [&](uint64_t code) {
    return code == (point.mask && code >> bit_count(point) == 0 ? field_of(point, bits) : bits);
  });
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

double with_decimals(double number, int decimals) {
  return through_text(number, std::chars_format::fixed, decimals) + 0.0;
}

Value rounded(const Point& point, Value value) {
  const auto* real = std::get_if<double>(&value);
  if (real == nullptr || !point.precision) return value;
  return finite_or_null(through_text(*real, std::chars_format::fixed, int{*point.precision}));
}

std::string decode_text(std::span<const uint16_t> words, bool swap_bytes) {
  std::string text;
  for (const uint16_t stored : words) {
    const uint16_t word = swapped_if(swap_bytes, stored);
    text += {static_cast<char>(word >> 8), static_cast<char>(word)};
  }
  return std::string(trim(std::string_view(text).substr(0, text.find('\0'))));
}

Value decode_number(const Point& point, std::span<const uint16_t> words, int exponent) {
  if (is_no_value(point, words)) return {};
  Value number = unscaled_number(point, field_of(point, raw_bits(point, words)));
  const auto real = as_number(number);
  if (exponent == 0 || !real) return number;
  return finite_or_null(through_text(*real * std::pow(10, exponent), std::chars_format::general, 15));
}

Value decode(const Point& point, std::span<const uint16_t> words) {
  if (point.type == Type::boolean) return decode_bool(point, words);
  if (point.type == Type::string) return decode_string(point, words);
  if (point.type == Type::hex) return decode_hex(point, words);
  Value number = decode_number(point, words);
  return point.options.empty() ? scaled(point, std::move(number)) : name_of_code(point, number);
}

Block write_block(const Point& point) {
  return {point.write_table.value_or(point.table), point.write_address.value_or(point.address), point.width()};
}

// With `on_value`, a `bit` says only where the state is read: what is written is a whole register.
bool shares_register(const Point& point) {
  return !holds_bits(write_block(point).table) && (point.mask || (point.bit && !point.written_as));
}

bool bits_overlap(const Point& a, const Point& b) { return (written_bits(a) & written_bits(b)) != 0; }

std::vector<uint16_t> merge_write(const Point& point, std::span<const uint16_t> words,
                                  std::span<const uint16_t> current) {
  if (!shares_register(point)) return {words.begin(), words.end()};
  const uint16_t own = written_bits(point);
  return {static_cast<uint16_t>((current.front() & ~own) | (words.front() & own))};
}

uint16_t encode_bool(const Point& point, bool value, uint16_t current) {
  return static_cast<uint16_t>((current & ~written_bits(point)) | switch_word(point, value != point.invert));
}

Expected<std::vector<uint16_t>> encode(const Point& point, const Value& value) {
  if (const auto* text = std::get_if<std::string>(&value); text != nullptr && point.is_text()) {
    return point.type == Type::hex ? encode_hex(point, *text) : encode_string(point, *text);
  }
  if (point.is_text()) return failure("takes text");
  const double raw = (as_number(value).value_or(NAN) - point.offset) / point.scale;
  if (!std::isfinite(raw)) return out_of_type_range(point);
  const auto bits = point.is_float() ? float_bits(point, raw) : whole_bits(point, value, raw);
  if (!bits) return failure(bits.error());
  auto words = words_of(point, point.mask ? *bits << std::countr_zero(*point.mask) & *point.mask : *bits);
  if (is_no_value(point, words)) return failure("has this number as its code for \"not available\"");
  return words;
}

Value written_value(const Point& point, std::span<const uint16_t> words) {
  if (point.type != Type::boolean) return decode(point, words);
  return ((words.front() & written_bits(point)) == switch_word(point, true)) != point.invert;
}

std::pair<double, double> type_range(const Point& point) {
  constexpr double widest = std::numeric_limits<double>::max();
  const auto raw = raw_range(point);
  const double first = as_number(scaled(point, raw.first)).value_or(std::copysign(widest, -point.scale));
  const double second = as_number(scaled(point, raw.second)).value_or(std::copysign(widest, point.scale));
  return {std::min(first, second), std::max(first, second)};
}

}  // namespace device
}  // namespace io2mqtt

#include "config/profiles/coding.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <map>
#include <set>
#include <string>

#include "config/point_options.hpp"
#include "config/profiles/numbers.hpp"
#include "config/words.hpp"
#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostOptions = 256;
constexpr size_t kMostNoValueCodes = 16;
/// Home Assistant's limit for a state.
constexpr size_t kLongestOptionName = 255;

bool has_on_off_codes(Section& section) {
  return section["on_value"] || section["off_value"] || section["on_state"] || section["off_state"];
}

void read_type(Section& section, Point& point) {
  const Field field = section["type"];
  const auto type = field.choice<Type>(kTypeWords);
  point.bit = section["bit"].whole<uint8_t>(0, 15);
  const bool on_or_off = point.kind == Kind::input || point.kind == Kind::relay || holds_bits(point.table) || point.bit;
  point.type = on_or_off ? Type::boolean : type.value_or(has_on_off_codes(section) ? Type::boolean : Type::u16);
  if (type && *type != point.type && !(point.bit && *type == Type::u16)) {
    field.mistake(R"(a di, a do, a coil, a discrete input and a "bit" are always bool; take this out)");
  }
  set_from(point.order, section["order"].choice<Order>(kOrderWords));
  if (holds_bits(point.table)) {
    for (const char* key : {"bit", "order"}) section[key].refuse("only a register can have this; take it out");
  }
  if (point.is_text()) {
    point.length = section.required("length", "8 (in registers)").whole<uint16_t>(1, 125).value_or(1);
  } else if (const Field length = section["length"]; type || !field) {
    length.refuse(R"(only the type string or hex has a length; for a run of points use "count")");
  }
  if (const Field chars = section["chars_per_register"]; point.type == Type::string) {
    set_from(point.chars_per_register, chars.whole<uint8_t>(1, 2));
  } else if (type || !field) {
    chars.refuse("only the type string can have this; take it out");
  }
  if (point.kind == Kind::counter && point.type != Type::u16 && point.type != Type::u32 && point.type != Type::u64) {
    field.mistake(R"(a counter is a register of type u16, u32 or u64; for a meter's reading use "kind": "total")");
  }
  if (point.kind == Kind::total && !point.is_number()) {
    field.mistake(R"(a total is a number in a register; for anything else use "kind": "value")");
  }
}

void read_mask(const Field& field, Point& point) {
  if (holds_bits(point.table)) return field.refuse("only a register can have this; take it out");
  if (point.bit) return field.refuse(R"("bit" and "mask" both pick from the register; keep one of them)");
  if (point.kind == Kind::counter) return field.refuse(R"(a counter takes whole registers; use "kind": "value")");
  if (point.width() != 1 || point.is_text() || point.is_float()) {
    return field.refuse("this picks a field of one register; use the type u16, i16, bcd16 or bool");
  }
  const auto mask = read_word(field);
  if (!mask) return;
  if (*mask == 0 || !std::has_single_bit((unsigned{*mask} >> std::countr_zero(*mask)) + 1)) {
    return field.mistake(R"(must be one run of bits, such as "0x00F0"; give each run a point of its own)");
  }
  point.mask = mask;
}

/// A number from the manual as the bits that the registers hold, if they can.
std::optional<uint64_t> no_value_bits(const Value& code, const Point& point) {
  const uint64_t all = ~uint64_t{0} >> (64 - 16 * point.width());
  const auto* small = std::get_if<int64_t>(&code);
  const uint64_t bits = small != nullptr ? static_cast<uint64_t>(*small) : std::get<uint64_t>(code);
  if (small == nullptr || *small >= 0) return bits <= all ? std::optional(bits) : std::nullopt;
  const uint64_t own = ~uint64_t{0} >> (64 - bit_count(point));
  return point.is_signed() && ~bits <= own / 2 ? std::optional(bits & own) : std::nullopt;
}

void read_no_value_code(const Field& field, Point& point) {
  Value code;
  if (field.is(Node::Type::string)) {
    const std::string text = to_lower(field.text().value_or(""));
    if (text.starts_with("0x")) code = whole_from_text(text);
  } else if (const auto number = field.number(); !number) {
    return;
  } else if (point.is_float() && *number != 0) {
    const auto words = encode({.type = point.type}, *number);
    return field.mistake(
        fmt::format(R"(give a float's raw bits, as text: {} is "0x{:X}")", *number, words ? raw_bits({}, *words) : 0));
  } else if (*number == std::floor(*number) && std::abs(*number) < 0x1p53) {
    code = static_cast<int64_t>(*number);
  }
  if (is_null(code))
    return field.mistake(R"(must be the raw bits, as text such as "0x7FFF" or as a small whole number)");
  const auto bits = no_value_bits(code, point);
  if (!bits) {
    return field.mistake(
        fmt::format("the type {} never holds this; check the code and the type", word_for(kTypeWords, point.type)));
  }
  point.no_value.push_back(*bits);
}

void read_no_value(const Field& field, Point& point) {
  if (holds_bits(point.table) || point.is_text()) {
    return field.refuse("only a number or a bool in a register can have this; take it out");
  }
  if (!field.is(Node::Type::array)) return read_no_value_code(field, point);
  for (const Field& item : field.items(kMostNoValueCodes)) read_no_value_code(item, point);
}

std::optional<int64_t> read_option_code(const Field& member, const Point& point) {
  const Value number = whole_from_text(member.key());
  if (!std::holds_alternative<int64_t>(number)) {
    member.key_mistake(R"(is not a code; put the code first and its name second, as in "0xCF": "Run")");
    return std::nullopt;
  }
  int64_t code = std::get<int64_t>(number);
  // Manuals give a signed register's -1 as 0xFFFF.
  const int bits = bit_count(point);
  if (point.is_signed() && bits < 63 && code >> (bits - 1) == 1 && to_lower(member.key()).starts_with("0x")) {
    code -= int64_t{1} << bits;
  }
  const auto words = encode(point, code);
  if (words) return code;
  member.key_mistake(fmt::format("the point {}; check the code, the type and the mask", words.error()));
  return std::nullopt;
}

void read_options(const Field& field, Point& point) {
  if (!point.is_number() || point.is_float() || (point.kind != Kind::value && point.kind != Kind::setting)) {
    return field.refuse("only a value or a setting of a whole-number type can have this; take it out");
  }
  const auto members = field.members();
  if (field.is(Node::Type::object) && (members.empty() || members.size() > kMostOptions)) {
    return field.mistake(fmt::format(R"(must name 1 to {} codes, as in {{"0": "Stop", "1": "Run"}})", kMostOptions));
  }
  std::map<int64_t, const Field*> codes;
  std::set<std::string> names;
  std::vector<NamedCode> options;
  for (const Field& member : members) {
    const auto code = read_option_code(member, point);
    const auto name = read_label(member);
    if (!code || !name) continue;
    if (name->empty() || name->size() > kLongestOptionName || trim(*name) != *name) {
      member.mistake(fmt::format("a name has 1 to {} bytes, and no space at either end", kLongestOptionName));
    } else if (!codes.emplace(*code, &member).second) {
      member.key_mistake(fmt::format("the code {} is listed twice; keep one", *code));
    } else if (!names.insert(to_lower(*name)).second) {
      member.mistake(fmt::format("{} names two codes, so a command could mean either; change one", quote(*name)));
    } else {
      options.push_back({*code, *name});
    }
  }
  for (const NamedCode& option : options) {
    const Value as_code = whole_from_text(option.name);
    const auto* code = std::get_if<int64_t>(&as_code);
    if (code == nullptr || *code == option.code || !codes.contains(*code)) continue;
    codes[option.code]->mistake(fmt::format(
        R"({} is also a code, so a command could mean either; add a word or a unit to it)", quote(option.name)));
  }
  point.options = std::move(options);
}

}  // namespace

void read_coding(Section& section, Point& point) {
  read_type(section, point);
  read_mask(section["mask"], point);
  read_no_value(section["no_value"], point);
  read_options(section["options"], point);
}

}  // namespace io2mqtt::config

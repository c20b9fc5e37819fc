#include "config/profiles/numbers.hpp"

#include <cmath>
#include <string>
#include <utility>

#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

/// Null unless the field is text such as "0x64".
Value hex_number(const Field& field) {
  const std::string text = to_lower(field.text().value_or(""));
  return text.starts_with("0x") ? whole_from_text(text) : Value();
}

template <class T>
std::optional<Value> as_value(std::optional<T> read) {
  if (!read) return std::nullopt;
  return Value(std::move(*read));
}

}  // namespace

std::optional<uint16_t> read_word(const Field& field) {
  if (!field.is(Node::Type::string)) return field.whole<uint16_t>(0);
  if (const auto number = as_number(hex_number(field)); number && *number <= 0xFFFF)
    return static_cast<uint16_t>(*number);
  field.mistake(R"(must be a number without quotes, or text from "0x0" to "0xFFFF")");
  return std::nullopt;
}

std::optional<uint16_t> read_address(const Field& field) {
  if (field.is(Node::Type::number) && field.number() > 100000) {
    field.mistake(R"(addresses count from 0 in each table: 400001 is "table": "holding", "address": 0)");
    return std::nullopt;
  }
  return read_word(field);
}

std::optional<Value> read_value(const Field& field, const Point& point) {
  if (point.type == Type::boolean) {
    return field.is(Node::Type::number) ? as_value(field.whole<bool>(0)) : as_value(field.boolean());
  }
  if (point.is_text() || (field.is(Node::Type::string) && !point.options.empty())) return as_value(field.text());
  if (field.is(Node::Type::string)) {
    if (Value number = hex_number(field); !is_null(number)) return number;
  }
  const auto number = field.number();
  if (number && !point.is_float() && std::abs(*number) >= 0x1p53) {
    field.mistake(R"(a number this large loses its last digits; write it in hexadecimal, as in "0x20000000000001")");
    return std::nullopt;
  }
  return as_value(number);
}

}  // namespace io2mqtt::config

#include <doctest/doctest.h>
#include <fmt/core.h>
#include <rapidcheck.h>

#include <cmath>
#include <string>
#include <vector>

#include "device/commands/command_check.hpp"
#include "device/values/codec.hpp"

namespace io2mqtt {
namespace {

using Registers16 = std::vector<uint16_t>;

template <class T>
T anything() {
  return *rc::gen::resize(100, rc::gen::arbitrary<T>());
}

int between(int least, int most) { return *rc::gen::resize(100, rc::gen::inRange(least, most + 1)); }

Order some_order() { return static_cast<Order>(between(0, 3)); }

uint16_t some_mask() {
  const int width = between(1, 16);
  return static_cast<uint16_t>(((1U << width) - 1) << between(0, 16 - width));
}

std::string text_of(const Point& point, const Registers16& words) { return value_json(decode(point, words)); }

Expected<CheckedWrite, Result> commanded(Point point, const std::string& payload) {
  point.name = "p";
  point.writable = true;
  const auto writes = check_writes(parse_command(payload, "p").value().writes, make_layout({.points = {point}}, {}));
  if (!writes) return failure(writes.error());
  return writes->front();
}

}  // namespace

TEST_CASE("16-bit floats have the values of IEEE 754, and each encodes back") {
  const Point half{.type = Type::f16};
  CHECK(text_of(half, {0x3C00}) == "1");
  CHECK(text_of(half, {0xC000}) == "-2");
  CHECK(text_of(half, {0x7BFF}) == "65504");
  CHECK(text_of(half, {0x3555}) == "0.3333");
  CHECK(text_of(half, {0x0001}) == "6e-08");
  CHECK(text_of(half, {0x7C00}) == "null");
  CHECK(text_of(half, {0xFE00}) == "null");
  int wrong = 0;
  for (uint16_t bits = 1; bits < 0x7C00; ++bits) {
    const Registers16 words{static_cast<uint16_t>(bits % 2 == 0 ? bits : bits | 0x8000)};
    wrong += encode(half, decode(half, words)) == words ? 0 : 1;
  }
  CHECK(wrong == 0);
  CHECK(encode(half, 2049.0).error().ends_with("is 2048"));
  CHECK_FALSE(encode(half, 65505.0));
  CHECK_FALSE(encode(half, 1e-9));
}

TEST_CASE("BCD is the decimal digits, and a nibble above 9 is no reading") {
  CHECK(text_of({.type = Type::bcd16}, {0x12A4}) == "null");
  CHECK(text_of({.type = Type::bcd32, .order = Order::cdab}, {0x5678, 0x1234}) == "12345678");
  CHECK(type_range({.type = Type::bcd16, .mask = 0x3F00}) == std::pair(0.0, 39.0));
  CHECK(rc::check([] {
    const Point point{.type = *rc::gen::element(Type::bcd16, Type::bcd32), .order = some_order()};
    const int most = point.type == Type::bcd16 ? 9999 : 99999999;
    const int64_t number = between(-most / 10, most + most / 10);
    const auto words = encode(point, number);
    RC_ASSERT(words.has_value() == (number >= 0 && number <= most));
    if (!words) return;
    RC_ASSERT(fmt::format("{:x}", raw_bits(point, *words)) == std::to_string(number));
    RC_ASSERT(text_of(point, *words) == std::to_string(number));
  }));
}

TEST_CASE("a field is written into its register and read back, and what does not fit is refused") {
  CHECK(text_of({.mask = 0x0FF0}, {0x1234}) == "35");
  CHECK(text_of({.type = Type::i16, .mask = 0xFF00}, {0xFE01}) == "-2");
  CHECK(rc::check([] {
    const Point point{
        .type = *rc::gen::element(Type::u16, Type::i16, Type::bcd16), .order = some_order(), .mask = some_mask()};
    const auto [least, most] = type_range(point);
    const int64_t number = between(static_cast<int>(least), static_cast<int>(most));
    const Registers16 before{anything<uint16_t>()};
    const Registers16 after = merge_write(point, encode(point, number).value(), before);
    RC_ASSERT(text_of(point, after) == std::to_string(number));
    RC_ASSERT(((raw_bits(point, before) ^ raw_bits(point, after)) & ~*point.mask) == 0U);
    RC_ASSERT_FALSE(encode(point, most + 1).has_value());
    RC_ASSERT_FALSE(encode(point, least - 1).has_value());
  }));
}

TEST_CASE("hex and text with one character in a register go both ways") {
  CHECK(text_of({.type = Type::hex, .length = 2}, {0x0A1B, 0x00FF}) == R"("0A1B00FF")");
  CHECK(text_of({.type = Type::string, .length = 3, .chars_per_register = 1}, {'O', 'K', 0}) == R"("OK")");
  for (const char* wrong : {"0A1", "0A1B2", "0x1B", "0A1G", ""})
    CHECK_FALSE(encode({.type = Type::hex, .length = 1}, std::string(wrong)));
  CHECK(rc::check([] {
    const Point point{.type = Type::hex, .order = some_order(), .length = static_cast<uint16_t>(between(1, 9))};
    const auto words =
        *rc::gen::container<Registers16>(point.length, rc::gen::resize(100, rc::gen::arbitrary<uint16_t>()));
    RC_ASSERT(encode(point, decode(point, words)).value() == words);
  }));
  CHECK(rc::check([] {
    const Point point{.type = Type::string,
                      .order = some_order(),
                      .length = 6,
                      .chars_per_register = static_cast<uint8_t>(between(1, 2))};
    const auto text = *rc::gen::container<std::string>(between(0, 14), rc::gen::inRange('!', '~'));
    const auto words = encode(point, text);
    RC_ASSERT(words.has_value() == (text.size() <= 6U * point.chars_per_register));
    if (words) RC_ASSERT(std::get<std::string>(decode(point, *words)) == text);
  }));
}

TEST_CASE("the codes for no value are null, and only they, and no command writes one") {
  CHECK(text_of({.mask = 0xFF00, .no_value = {0xFF}}, {0xFF12}) == "null");
  CHECK(text_of({.mask = 0xFF00, .no_value = {0xFF}}, {0x00FF}) == "0");
  CHECK(text_of({.mask = 0x00FF, .no_value = {0xFFFF}}, {0xFFFF}) == "null");
  CHECK(text_of({.type = Type::boolean, .bit = 3, .no_value = {0xFFFF}}, {0xFFFF}) == "null");
  CHECK(rc::check([] {
    const Point plain{.type = *rc::gen::element(Type::u16, Type::i16, Type::i32, Type::u64), .order = some_order()};
    auto words = *rc::gen::container<Registers16>(plain.width(), rc::gen::resize(100, rc::gen::arbitrary<uint16_t>()));
    Point point = plain;
    point.no_value = {raw_bits(plain, words)};
    RC_ASSERT(is_null(decode(point, words)));
    RC_ASSERT_FALSE(encode(point, decode(plain, words)).has_value());
    words.back() ^= 1U << between(0, 15);
    RC_ASSERT(text_of(point, words) == text_of(plain, words));
  }));
}

TEST_CASE("on and off have codes of their own, for writing and for reading") {
  CHECK(rc::check([](bool value, bool invert) {
    const OnOff written{anything<uint16_t>(), anything<uint16_t>()};
    const OnOff read{anything<uint16_t>(), anything<uint16_t>()};
    RC_PRE(written.on != written.off && read.on != read.off);
    const Point point{
        .type = Type::boolean, .order = some_order(), .written_as = written, .read_as = read, .invert = invert};
    const Registers16 words{encode_bool(point, value, anything<uint16_t>())};
    RC_ASSERT(raw_bits(point, words) == (value != invert ? written.on : written.off));
    RC_ASSERT(std::get<bool>(written_value(point, words)) == value);
    const auto reading = [&](uint16_t code) {
      return decode(point, encode({.order = point.order}, int64_t{code}).value());
    };
    RC_ASSERT(std::get<bool>(reading(read.on)) != invert);
    RC_ASSERT(std::get<bool>(reading(read.off)) == invert);
    const auto other = anything<uint16_t>();
    RC_ASSERT(is_null(reading(other)) == (other != read.on && other != read.off));
  }));
  const Point field{.type = Type::boolean, .mask = 0x0030, .written_as = OnOff{2, 1}, .read_as = OnOff{2, 1}};
  CHECK(encode_bool(field, true, 0xFFDF) == 0xFFEF);
  CHECK(text_of(field, {0xFFDF}) == "false");
  const Point bit_and_coil{
      .type = Type::boolean, .order = Order::badc, .bit = 5, .write_table = Table::coil, .write_address = 9};
  CHECK_FALSE(shares_register(bit_and_coil));
  CHECK(encode_bool(bit_and_coil, true, 0xF000) == 1);
}

TEST_CASE("an option is published by its name, and a command takes only a listed name or code") {
  const Point mode{.type = Type::i16, .options = {{-1, "Fault"}, {0, "9600"}, {0xCF, "Run"}}};
  CHECK(text_of(mode, {0xFFFF}) == R"("Fault")");
  CHECK(text_of(mode, {7}) == R"("7")");
  for (const char* run : {"Run", "run\n", "207", "0xcf", R"("Run")"})
    CHECK(commanded(mode, run).value().words.at(0) == 0xCF);
  CHECK(commanded(mode, "9600").value().words.at(0) == 0);
  CHECK(commanded(mode, "7").error().message == R"(p takes "Fault", "9600", "Run", not "7")");
  CHECK(rc::check([] {
    const int64_t code = between(0, 255);
    const Point point{.order = some_order(), .mask = 0x0FF0, .options = {{code, "A"}, {(code + 1) % 256, "B"}}};
    const std::string name = *rc::gen::element("A", "B");
    RC_ASSERT(std::get<std::string>(decode(point, commanded(point, name).value().words)) == name);
  }));
}

TEST_CASE("a power of ten and a precision leave no stray digits") {
  CHECK(value_json(rounded({.precision = 1}, -0.04)) == "0");
  CHECK(value_json(rounded({.precision = 2}, 1e300)) == "1e+300");
  CHECK(rc::check([] {
    const int64_t number = anything<int32_t>();
    const int exponent = between(-10, 10);
    const Point point{.type = Type::i32, .precision = static_cast<uint8_t>(between(0, 6))};
    const Value value = decode_number(point, encode(point, number).value(), exponent);
    const double exact = std::stod(fmt::format("{}e{}", number, exponent));
    RC_ASSERT(as_number(value).value() == exact);
    RC_ASSERT(as_number(rounded(point, value)).value() == std::stod(fmt::format("{:.{}f}", exact, *point.precision)));
  }));
}

TEST_CASE("a device's timer takes only the lengths that it can keep exactly") {
  CHECK(rc::check([] {
    const PulseWrite timer{.base = 0x0600, .unit_ms = static_cast<uint16_t>(between(1, 3000)), .max = 255};
    const Point relay{.kind = Kind::relay, .type = Type::boolean, .pulse_write = timer};
    const int units = between(0, 300);
    const int length = units * timer.unit_ms + *rc::gen::element(0, 0, between(0, timer.unit_ms - 1));
    const auto write = commanded(relay, fmt::format(R"({{"pulse_ms": {}}})", length));
    RC_ASSERT(write.has_value() == (length == units * timer.unit_ms && units >= 1 && units <= 255));
    if (write) RC_ASSERT(timer.word_for(write->pulse_ms) == 0x0600 + units);
    const uint32_t usual = commanded(relay, "PULSE").value().pulse_ms;
    RC_ASSERT(usual % timer.unit_ms == 0U);
    RC_ASSERT(usual >= std::min(500U, timer.longest_ms()));
    RC_ASSERT(usual < 500U + timer.unit_ms);
  }));
}

TEST_CASE("any command writes an action's value, and what is never read cannot be toggled") {
  const Point clear{.kind = Kind::action, .value = int64_t{0x5AA5}, .write_only = true};
  for (const char* payload : {"PRESS", "0", "false"})
    CHECK(commanded(clear, payload).value().words == Registers16{0x5AA5});
  CHECK(commanded({.kind = Kind::relay, .type = Type::boolean, .write_only = true}, "TOGGLE").error().outcome ==
        Outcome::bad_payload);
}

}  // namespace io2mqtt

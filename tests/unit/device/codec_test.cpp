#include "device/values/codec.hpp"

#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <bit>
#include <cmath>

namespace io2mqtt {
namespace {

using Words = std::vector<uint16_t>;

std::string decoded(const Point& point, const Words& words) { return value_json(decode(point, words)); }

Order any_order() { return *rc::gen::element(Order::abcd, Order::cdab, Order::badc, Order::dcba); }

}  // namespace

TEST_CASE("the manual's worked floats decode to their shortest text, and encode back") {
  const Point volts{.type = Type::f32};
  CHECK(decoded(volts, {0x4128, 0xF5C3}) == "10.56");
  CHECK(decoded(volts, {0x3F99, 0x999A}) == "1.2");
  CHECK(decoded(volts, {0x401C, 0xCCCD}) == "2.45");
  CHECK(decoded(volts, {0x40A3, 0x3333}) == "5.1");
  CHECK(decoded(volts, {0x3F80, 0}) == "1");
  CHECK(encode(volts, 10.56).value() == Words{0x4128, 0xF5C3});
}

TEST_CASE("a float that is not finite is null, and minus zero is zero") {
  const Point point{.type = Type::f32};
  CHECK(decoded(point, {0x7FC0, 0}) == "null");
  CHECK(decoded(point, {0xFF80, 0}) == "null");
  CHECK(decoded(point, {0x8000, 0}) == "0");
  CHECK(decoded({.type = Type::f64, .scale = 10}, {0x7FEF, 0xFFFF, 0xFFFF, 0xFFFF}) == "null");
}

TEST_CASE("each order puts the bytes where its name says") {
  CHECK(encode({.type = Type::u32, .order = Order::abcd}, int64_t{0x0A0B0C0D}).value() == Words{0x0A0B, 0x0C0D});
  CHECK(encode({.type = Type::u32, .order = Order::cdab}, int64_t{0x0A0B0C0D}).value() == Words{0x0C0D, 0x0A0B});
  CHECK(encode({.type = Type::u32, .order = Order::badc}, int64_t{0x0A0B0C0D}).value() == Words{0x0B0A, 0x0D0C});
  CHECK(encode({.type = Type::u32, .order = Order::dcba}, int64_t{0x0A0B0C0D}).value() == Words{0x0D0C, 0x0B0A});
  CHECK(decoded({.type = Type::u64, .order = Order::cdab}, {1, 0, 0, 0}) == "1");
  CHECK(decoded({.type = Type::u64}, {0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF}) == "18446744073709551615");
}

TEST_CASE("scaling leaves no binary noise") {
  CHECK(decoded({.type = Type::u32, .scale = 0.001}, {1, 4675}) == "70.211");
  CHECK(decoded({.type = Type::i16, .scale = 0.1}, {0xFFFD}) == "-0.3");
  CHECK(decoded({.scale = 0.002, .offset = -10}, {5001}) == "0.002");
  CHECK(decoded({.type = Type::f32, .scale = 20, .offset = -10}, {0x3F99, 0x999A}) == "14");
}

TEST_CASE("a number that the type cannot hold is refused with the reason") {
  CHECK(encode({}, int64_t{65536}).error() == "must be from 0 to 65535");
  CHECK(encode({}, int64_t{-1}).error() == "must be from 0 to 65535");
  CHECK(encode({}, 1.5).error() == "must be a whole number");
  CHECK(encode({.type = Type::i16, .scale = 0.1}, 21.55).error() == "goes in steps of 0.1");
  CHECK(encode({.type = Type::i16}, int64_t{-32768}).value() == Words{0x8000});
  CHECK_FALSE(encode({.type = Type::i16}, int64_t{-32769}));
  CHECK_FALSE(encode({.type = Type::i64}, uint64_t{1} << 63));
  CHECK_FALSE(encode({.type = Type::u64}, 1e20));
  CHECK_FALSE(encode({.type = Type::f32}, 1e39));
}

TEST_CASE("text ends at a NUL, and is strict JSON whatever the device holds") {
  const Point text{.type = Type::string, .length = 3};
  CHECK(decoded(text, {0x4122, 0x2000, 0x5858}) == R"("A\"")");
  CHECK(decoded(text, {0xFF41, 0, 0}) ==
        "\"\xEF\xBF\xBD"
        "A\"");
  CHECK(encode(text, std::string("abc")).value() == Words{0x6162, 0x6300, 0});
  CHECK_FALSE(encode(text, std::string("seven!!")));
}

TEST_CASE("codec properties") {
  CHECK(rc::check("any registers of any type and order encode back to themselves", [] {
    const Point point{.type = *rc::gen::element(Type::u16, Type::i16, Type::u32, Type::i32, Type::u64, Type::i64,
                                                Type::f32, Type::f64),
                      .order = any_order()};
    const auto words = *rc::gen::container<Words>(point.width(), rc::gen::resize(100, rc::gen::arbitrary<uint16_t>()));
    const Value value = decode(point, words);
    RC_PRE(!is_null(value) && value != Value(0.0));
    RC_ASSERT(encode(point, value).value() == words);
  }));
  CHECK(rc::check("a scaled whole number survives the way there and back", [] {
    const Point point{.type = *rc::gen::element(Type::i16, Type::u32, Type::i32),
                      .order = any_order(),
                      .scale = *rc::gen::element(0.001, 0.1, -0.25, 3.0, 1.0 / 3),
                      .offset = *rc::gen::element(0.0, -273.15, 1000.0)};
    const auto words = *rc::gen::container<Words>(point.width(), rc::gen::resize(100, rc::gen::arbitrary<uint16_t>()));
    RC_ASSERT(encode(point, decode(point, words)).value() == words);
  }));
  CHECK(rc::check("writing a bit changes no other", [](uint16_t current, bool value, bool invert) {
    const Point point{
        .type = Type::boolean, .order = any_order(), .bit = *rc::gen::inRange<uint8_t>(0, 16), .invert = invert};
    const Words written{encode_bool(point, value, current)};
    RC_ASSERT(std::get<bool>(decode(point, written)) == value);
    RC_ASSERT(std::popcount(static_cast<uint16_t>(written[0] ^ current)) <= 1);
  }));
}

}  // namespace io2mqtt

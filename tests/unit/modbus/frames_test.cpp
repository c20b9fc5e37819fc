#include <doctest/doctest.h>
#include <rapidcheck.h>

#include "hex.hpp"
#include "modbus/mbap.hpp"
#include "modbus/rtu.hpp"

namespace io2mqtt::modbus {

TEST_CASE("the CRC is that of Modbus") {
  CHECK(rtu::seal("123456789") == "123456789" + hex("37 4B"));
  CHECK(rtu::seal(hex("01 03 00 00 00 0A")) == hex("01 03 00 00 00 0A C5 CD"));
  CHECK_FALSE(rtu::is_frame(hex("01 03 00 00 00 0A C5 CC")));
  CHECK_FALSE(rtu::is_frame(rtu::seal(std::string(255, 'a'))));
}

TEST_CASE("a reply of known length is found with its last byte, and not before") {
  for (const char* body : {"01 01 01 05", "01 04 02 00 00", "01 05 00 01 FF 00", "01 07 6D", "01 10 00 01 00 02",
                           "01 16 00 04 00 F2 00 25", "01 18 00 04 00 01 12 34", "01 83 02"}) {
    CAPTURE(body);
    const std::string reply = rtu::seal(hex(body));
    const std::string request{1, static_cast<char>(reply[1] & 0x7F)};
    for (size_t size = 0; size < reply.size(); ++size) CHECK(!rtu::find_reply(request, reply.substr(0, size), false));
    CHECK((rtu::find_reply(request, hex("00 FF") + reply + hex("00"), false) == reply));
  }
}

TEST_CASE("a maker's own function ends with silence") {
  const std::string reply = rtu::seal(hex("01 41 01 02 03"));
  CHECK(!rtu::find_reply(hex("01 41"), reply, false));
  CHECK((rtu::find_reply(hex("01 41"), reply, true) == reply));
  CHECK(!rtu::find_reply(hex("01 41"), reply.substr(0, 5), true));
}

TEST_CASE("registers that look like a frame are not taken for one") {
  const std::string reply = rtu::seal(hex("01 03 06") + rtu::seal(hex("01 83 02")) + "x");
  CHECK(!rtu::find_reply(hex("01 03"), reply.substr(0, 9), true));
  CHECK((rtu::find_reply(hex("01 03"), reply, false) == reply));
}

TEST_CASE("another unit's or function's frame is no reply") {
  CHECK(!rtu::find_reply(hex("01 03"), rtu::seal(hex("02 03 02 00 00")), true));
  CHECK(!rtu::find_reply(hex("01 03"), rtu::seal(hex("01 04 02 00 00")), true));
}

TEST_CASE("one flipped bit always spoils a reply") {
  CHECK(rc::check([] {
    const auto data = *rc::gen::container<std::string>(*rc::gen::inRange<size_t>(1, 250), rc::gen::arbitrary<char>());
    const std::string reply = rtu::seal(hex("01 03") + static_cast<char>(data.size()) + data);
    RC_ASSERT(rtu::find_reply(hex("01 03"), reply, false).value_or("") == reply);
    std::string damaged = reply;
    damaged[*rc::gen::inRange<size_t>(0, reply.size())] ^= static_cast<char>(1 << *rc::gen::inRange(0, 8));
    RC_ASSERT(!rtu::find_reply(hex("01 03"), damaged, true));
  }));
}

TEST_CASE("a master's request is found behind zeros, but never inside other bytes") {
  const std::string broadcast = rtu::seal(hex("00 10 00 01 00 01 02 00 05"));
  CHECK((rtu::find_request(hex("00") + broadcast, false) == broadcast));
  CHECK(!rtu::find_request("noise" + broadcast, true));
}

TEST_CASE("Modbus TCP messages come off a stream one by one") {
  const std::string bytes = hex("12 34 00 00 00 02 01 11  FF FF 00 00 00 06 01 03 00");
  std::string_view rest = bytes;
  const mbap::Message first = mbap::take(rest).value().value();
  CHECK(first.transaction == 0x1234);
  CHECK(mbap::wrap(first) == bytes.substr(0, 8));
  CHECK(!mbap::take(rest).value());
  CHECK(rest.size() == 9);
}

TEST_CASE("a reply with another protocol id is found only by its transaction id and length") {
  const std::string request = hex("01 03 00 00 00 01");
  for (const char* frame : {"12 34 00 01 00 05 01 03 02 00 07", "12 34 FF 00 00 03 01 83 02"}) {
    const std::string reply = hex(frame);
    CHECK((mbap::find_reply(request, 0x1234, reply) == reply));
    CHECK(!mbap::find_reply(request, 0x1235, reply));
    CHECK(!mbap::find_reply(request, std::nullopt, reply));
  }
  CHECK(!mbap::find_reply(request, 0x1234, hex("12 34 00 01 00 06 01 03 02 00 07")));
  CHECK(!mbap::find_reply(request, 0x1234, hex("12 34 01 01 00 05 01 03 02 00 07")));
}

TEST_CASE("a header with another protocol, or a length that no frame has, is an error") {
  for (const char* header : {"00 01 00 01 00 06", "00 01 00 00 00 01", "00 01 00 00 00 FF"}) {
    const std::string bytes = hex(header);
    std::string_view rest = bytes;
    CHECK(!mbap::take(rest));
  }
}

}  // namespace io2mqtt::modbus

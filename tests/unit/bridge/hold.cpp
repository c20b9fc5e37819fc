#include "link/serial/hold.hpp"

#include <doctest/doctest.h>

#include "bridge/hex.hpp"
#include "link/serial/rtu.hpp"

namespace io2mqtt {
namespace {

TimePoint after(Duration span) { return TimePoint(1h) + span; }

/// At 9600 baud with a timeout of 500 ms. The bytes have left the wire at after(0).
Hold hold_after_sending(const std::string& bytes, Millis gap = 0ms) {
  Hold hold({.gap = gap}, LineTimes({}, gap), after(-10ms));
  hold.sent(bytes, after(0ms));
  return hold;
}

}  // namespace

TEST_CASE("the gap is 3.5 characters of 11 bits, 1.75 ms on a fast line, or what is configured") {
  CHECK(LineTimes({.baud = 9600}).gap / 1us == 4010);
  CHECK(LineTimes({.baud = 115200}).gap == 1750us);
  CHECK(LineTimes({.baud = 9600}, 20ms).gap == 20ms);
  CHECK(LineTimes({.baud = 300, .parity = Parity::even, .stop_bits = 2}).character == 40ms);
}

TEST_CASE("a hold ends with the timeout, or with a pause after the reply") {
  Hold hold = hold_after_sending("ask");
  CHECK(hold.end() == after(500ms));
  hold.heard("an", after(100ms));
  hold.heard("swer", after(135ms));
  CHECK(hold.end() == after(185ms));
}

TEST_CASE("a Modbus request holds the line past noise, until the last byte of its reply") {
  const std::string request = rtu::seal(hex("01 03 00 00 00 01"));
  Hold hold = hold_after_sending(request.substr(0, 3));
  hold.sent(request.substr(3), after(0ms));
  hold.heard(hex("00"), after(1ms));
  CHECK(hold.end() == after(1s));
  CHECK(hold.next_send(request, true, after(2ms)) == TimePoint::max());
  hold.heard(rtu::seal(hex("01 03 02 00 07")), after(300ms));
  CHECK(hold.is_answered());
  CHECK(hold.end() == after(300ms));
}

TEST_CASE("a device that never pauses does not hold the line for ever") {
  Hold hold = hold_after_sending("go");
  hold.heard("data", after(1min));
  CHECK(hold.end() < after(2s));
}

TEST_CASE("a client may send on and on, until someone else wants the line") {
  Hold hold = hold_after_sending("stream");
  CHECK(hold.next_send("more", false, after(1min)) == after(1min));
  hold.contend(after(1min));
  CHECK(hold.next_send("more", false, after(61s)) == after(61s));
  CHECK(hold.next_send("more", false, after(62s)) == TimePoint::max());
}

TEST_CASE("the gap between commands parts messages and follows replies, but does not cut a stream") {
  Hold hold = hold_after_sending("one", 20ms);
  CHECK(hold.next_send("two", false, after(1ms)) == after(1ms));
  CHECK(hold.next_send("two", true, after(1ms)) == after(20ms));
  hold.heard("ok", after(5ms));
  CHECK(hold.next_send("two", false, after(6ms)) == after(25ms));
}

}  // namespace io2mqtt

#include "serial/line_lease.hpp"

#include <doctest/doctest.h>

#include "hex.hpp"
#include "modbus/rtu.hpp"

namespace io2mqtt::serial {
namespace {

TimePoint after(Duration span) { return TimePoint(1h) + span; }

/// At 9600 baud with a timeout of 500 ms. The bytes have left the wire at after(0).
LineLease lease_after_sending(const std::string& bytes, Millis gap = 0ms) {
  LineLease lease({.gap = gap}, LineTimes({}, gap), after(-10ms));
  lease.sent(bytes, after(0ms));
  return lease;
}

}  // namespace

TEST_CASE("the gap is 3.5 characters of 11 bits, 1.75 ms on a fast line, or what is configured") {
  CHECK(LineTimes({.baud = 9600}).gap / 1us == 4010);
  CHECK(LineTimes({.baud = 115200}).gap == 1750us);
  CHECK(LineTimes({.baud = 9600}, 20ms).gap == 20ms);
  CHECK(LineTimes({.baud = 300, .parity = Parity::even, .stop_bits = 2}).character == 40ms);
}

TEST_CASE("a lease ends with the timeout, or with a pause after the reply") {
  LineLease lease = lease_after_sending("ask");
  CHECK(lease.end() == after(500ms));
  lease.heard("an", after(100ms));
  lease.heard("swer", after(135ms));
  CHECK(lease.end() == after(185ms));
}

TEST_CASE("a Modbus request holds the line past noise, until the last byte of its reply") {
  const std::string request = modbus::rtu::seal(hex("01 03 00 00 00 01"));
  LineLease lease = lease_after_sending(request.substr(0, 3));
  lease.sent(request.substr(3), after(0ms));
  lease.heard(hex("00"), after(1ms));
  CHECK(lease.end() == after(1s));
  CHECK(lease.next_send(request, true, after(2ms)) == TimePoint::max());
  lease.heard(modbus::rtu::seal(hex("01 03 02 00 07")), after(300ms));
  CHECK(lease.is_answered());
  CHECK(lease.end() == after(300ms));
}

TEST_CASE("a device that never pauses does not lease the line for ever") {
  LineLease lease = lease_after_sending("go");
  lease.heard("data", after(1min));
  CHECK(lease.end() < after(2s));
}

TEST_CASE("a client may send on and on, until someone else wants the line") {
  LineLease lease = lease_after_sending("stream");
  CHECK(lease.next_send("more", false, after(1min)) == after(1min));
  lease.contend(after(1min));
  CHECK(lease.next_send("more", false, after(61s)) == after(61s));
  CHECK(lease.next_send("more", false, after(62s)) == TimePoint::max());
}

TEST_CASE("the gap between commands parts messages and follows replies, but does not cut a stream") {
  LineLease lease = lease_after_sending("one", 20ms);
  CHECK(lease.next_send("two", false, after(1ms)) == after(1ms));
  CHECK(lease.next_send("two", true, after(1ms)) == after(20ms));
  lease.heard("ok", after(5ms));
  CHECK(lease.next_send("two", false, after(6ms)) == after(25ms));
}

}  // namespace io2mqtt::serial

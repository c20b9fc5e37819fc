#include "serial/line_lease.hpp"

#include <doctest/doctest.h>

#include "hex.hpp"
#include "modbus/rtu.hpp"

namespace io2mqtt::serial {
namespace {

TimePoint after(Duration span) { return TimePoint(1h) + span; }

using Kind = ClientJob::Kind;

ClientJob bytes_at(Duration queued, Kind kind = Kind::stream) {
  return {.kind = kind, .bytes = "text", .since = after(queued)};
}

ClientJob frame_at(Duration queued, Guess::Role role = Guess::Role::request, Kind kind = Kind::stream) {
  const std::string frame = modbus::rtu::seal(hex("01 03 00 00 00 01"));
  return {.kind = kind, .bytes = frame, .guess = {role, frame}, .since = after(queued)};
}

/// At 9600 baud with a timeout of 500 ms. The job has left the wire at after(0).
struct Turn {
  explicit Turn(const ClientJob& job, Millis gap = 0ms) : config{.gap = gap} {
    lease.sent(job.guess, job.since, after(-10ms), after(0ms));
  }

  /// The line was last busy at `busy`.
  TimePoint next_send(const ClientJob& job, Duration now, Duration busy = 0ms) const {
    return lease.next_send(job, {}, after(busy) + times.gap, after(now));
  }

  PortConfig config;
  LineTimes times{{}, config.gap};
  LineLease lease{1, config, times, after(-10ms)};
};

}  // namespace

TEST_CASE("the gap is 3.5 characters of 11 bits, 1.75 ms on a fast line, or what is configured") {
  CHECK(LineTimes({.baud = 9600}).gap / 1us == 4010);
  CHECK(LineTimes({.baud = 115200}).gap == 1750us);
  CHECK(LineTimes({.baud = 9600}, 20ms).gap == 20ms);
  CHECK(LineTimes({.baud = 300, .parity = Parity::even, .stop_bits = 2}).character == 40ms);
}

TEST_CASE("a lease ends with the timeout, or with a pause after the reply") {
  Turn turn(bytes_at(-10ms));
  CHECK(turn.lease.end() == after(500ms));
  turn.lease.heard("an", after(100ms));
  turn.lease.heard("swer", after(135ms));
  CHECK(turn.lease.end() == after(185ms));
}

TEST_CASE("a Modbus request holds the line past noise, until the last byte of its reply") {
  Turn turn(frame_at(-10ms));
  turn.lease.heard(hex("00"), after(1ms));
  CHECK(turn.lease.end() == after(1s));
  turn.lease.heard(modbus::rtu::seal(hex("01 03 02 00 07")), after(300ms));
  CHECK(turn.lease.is_answered());
  CHECK(turn.lease.end() == after(300ms));
}

TEST_CASE("a reply holds the line only while it is on the wire") {
  CHECK(Turn(frame_at(-10ms, Guess::Role::reply)).lease.end() == after(0ms));
}

TEST_CASE("after a request without a reply, a stream keeps its own pace and a message waits") {
  Turn turn(frame_at(-1s));
  CHECK(turn.next_send(frame_at(-800ms), 2ms) == after(190ms));
  CHECK(turn.next_send(frame_at(-800ms, Guess::Role::request, Kind::message), 2ms) == after(500ms));
  CHECK(turn.next_send(frame_at(-1s), 2ms) == after(turn.times.gap));
  turn.lease.contend(after(1ms));
  CHECK(turn.next_send(frame_at(-1s), 2ms) == after(500ms));
}

TEST_CASE("a device that never pauses does not lease the line for ever") {
  Turn turn(bytes_at(-10ms));
  turn.lease.heard("data", after(1min));
  CHECK(turn.lease.end() < after(2s));
}

TEST_CASE("a client may send on and on, until someone else wants the line") {
  Turn turn(bytes_at(-10ms));
  CHECK(turn.next_send(bytes_at(1min), 1min) == after(1min));
  turn.lease.contend(after(1min));
  CHECK(turn.next_send(bytes_at(61s), 61s) == after(61s));
  CHECK(turn.next_send(bytes_at(62s), 62s) == TimePoint::max());
}

TEST_CASE("the gap between commands parts messages and follows replies, but does not cut a stream") {
  Turn turn(bytes_at(-10ms), 20ms);
  CHECK(turn.next_send(bytes_at(1ms), 1ms) == after(1ms));
  CHECK(turn.next_send(bytes_at(1ms, Kind::message), 1ms) == after(20ms));
  turn.lease.heard("ok", after(5ms));
  CHECK(turn.next_send(bytes_at(6ms), 6ms, 5ms) == after(25ms));
}

}  // namespace io2mqtt::serial

#include "polling/poll_schedule.hpp"

#include <doctest/doctest.h>

namespace io2mqtt::polling {
namespace {

constexpr PollSchedule::Poll kRefresh{.extent = ReadExtent::all, .refresh = true};

}

TEST_CASE("polls keep to their slot however long each takes") {
  PollSchedule schedule({}, 2, 1);
  schedule.answered(TimePoint(1h + 7ms), kRefresh, false);
  for (int poll = 0; poll < 20; ++poll) {
    REQUIRE(schedule.due() == TimePoint(1h + 25ms + poll * 100ms));
    schedule.answered(schedule.due() + Millis(poll), {}, false);
  }
}

TEST_CASE("a read for a command does not move the next poll") {
  PollSchedule schedule({}, 0, 1);
  schedule.answered(TimePoint(1h), kRefresh, false);
  schedule.answered(TimePoint(1h + 60ms), {ReadExtent::all}, false);
  CHECK(schedule.due() == TimePoint(1h + 100ms));
}

TEST_CASE("a long stall is not made up for by a burst of polls") {
  PollSchedule schedule({}, 0, 1);
  schedule.answered(TimePoint(1h), kRefresh, false);
  schedule.answered(TimePoint(1h + 5s + 20ms), {}, false);
  CHECK(schedule.due() == TimePoint(1h + 5100ms));
}

TEST_CASE("a refresh comes on time even when polls are rarer") {
  PollSchedule schedule({.poll = 1h, .refresh = 60s}, 0, 1);
  schedule.answered(TimePoint(1h), kRefresh, false);
  CHECK(schedule.due() == TimePoint(1h + 60s));
  CHECK(schedule.next(TimePoint(1h + 59s), false, false).extent == ReadExtent::poll);
  CHECK(schedule.next(TimePoint(1h + 59s), true, false).extent == ReadExtent::all);
  CHECK(schedule.next(schedule.due(), false, false).extent == ReadExtent::all);
}

TEST_CASE("a mute unit is probed at growing, capped intervals for ever, until it answers") {
  PollSchedule schedule({}, 0, 1);
  TimePoint now(1h);
  Duration last{};
  for (int probe = 0; probe < 1000; ++probe) {
    schedule.failed(now, false);
    const Duration wait = schedule.due() - now;
    REQUIRE((probe < 5 ? wait > last : wait > 11s && wait <= 15s));
    last = wait;
    now = schedule.due();
  }
  schedule.answered(now, kRefresh, false);
  schedule.failed(now, false);
  CHECK(schedule.due() <= now + 500ms);
}

}  // namespace io2mqtt::polling

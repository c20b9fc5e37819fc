#include "link/schedule.hpp"

#include <doctest/doctest.h>

namespace io2mqtt {

TEST_CASE("polls keep to their slot however long each takes") {
  Schedule schedule({}, 32);
  schedule.answered(TimePoint(1h + 7ms), ReadExtent::all, true);
  for (int poll = 0; poll < 20; ++poll) {
    REQUIRE(schedule.due() == TimePoint(1h + 28ms + poll * 100ms));
    schedule.answered(schedule.due() + Millis(poll), ReadExtent::poll, false);
  }
}

TEST_CASE("a read for a command does not move the next poll") {
  Schedule schedule({}, 0);
  schedule.answered(TimePoint(1h), ReadExtent::all, true);
  schedule.answered(TimePoint(1h + 60ms), ReadExtent::all, false);
  CHECK(schedule.due() == TimePoint(1h + 100ms));
}

TEST_CASE("a long stall is not made up for by a burst of polls") {
  Schedule schedule({}, 0);
  schedule.answered(TimePoint(1h), ReadExtent::all, true);
  schedule.answered(TimePoint(1h + 5s + 20ms), ReadExtent::poll, false);
  CHECK(schedule.due() == TimePoint(1h + 5100ms));
}

TEST_CASE("a refresh comes on time even when polls are rarer") {
  Schedule schedule({.poll = 1h, .refresh = 60s}, 0);
  schedule.answered(TimePoint(1h), ReadExtent::all, true);
  CHECK(schedule.due() == TimePoint(1h + 60s));
  CHECK(schedule.extent(TimePoint(1h + 59s), false) == ReadExtent::poll);
  CHECK(schedule.extent(TimePoint(1h + 59s), true) == ReadExtent::all);
  CHECK(schedule.extent(schedule.due(), false) == ReadExtent::all);
}

TEST_CASE("a mute unit is probed at growing, capped intervals for ever, until it answers") {
  Schedule schedule({}, 0);
  TimePoint now(1h);
  Duration last{};
  for (int probe = 0; probe < 1000; ++probe) {
    schedule.failed(now, false);
    const Duration wait = schedule.due() - now;
    REQUIRE((probe < 5 ? wait > last : wait > 11s && wait <= 15s));
    last = wait;
    now = schedule.due();
  }
  schedule.answered(now, ReadExtent::all, true);
  schedule.failed(now, false);
  CHECK(schedule.due() <= now + 500ms);
}

}  // namespace io2mqtt

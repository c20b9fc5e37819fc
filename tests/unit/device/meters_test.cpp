#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <algorithm>
#include <array>
#include <memory>
#include <vector>

#include "device/stored/reconcile.hpp"
#include "device/values/tracker.hpp"

namespace io2mqtt {
namespace {

const Point kEnergy{.name = "energy", .kind = Kind::total, .no_value = {0xFFFF}};

/// A device whose first point is watched, a gateway that can be restarted, and a clock.
struct Metered {
  explicit Metered(std::vector<Point> points = {kEnergy}) : profile{.points = std::move(points)} { restart(); }

  void restart(const ModuleSpec& spec = {}) {
    if (tracker) tracker->save(memory);
    const auto layout = std::make_shared<const Layout>(make_layout(profile, spec));
    const Answering module{spec, *layout};
    reconcile(memory, &module);
    tracker = std::make_unique<Tracker>(layout, memory, 1s);
  }

  /// The value that a subscriber has after a poll.
  Value poll(uint16_t reading, Duration after = 1s) {
    holding[0] = reading;
    tracker->registers().fill(ReadExtent::all, [&](Block block, std::span<uint16_t> words) {
      std::copy_n(holding.begin() + block.address, block.count, words.begin());
      return Registers::Reply::read;
    });
    now.steady += after;
    const auto news = tracker->digest(now, false);
    resets += std::ranges::count(news.events, Event::Type::counter_reset, &Event::type);
    if (news.state) published = news.state->values.front().second;
    return published;
  }

  Profile profile;
  ModuleMemory memory;
  std::unique_ptr<Tracker> tracker;
  std::array<uint16_t, 4> holding{};
  Instant now{TimePoint(1h), {}};
  Value published;
  int64_t resets = 0;
};

Value whole(int64_t number) { return number; }

}  // namespace

TEST_CASE("a total is published as read, and a dip is null and no reset") {
  Metered meter;
  CHECK(meter.poll(5000) == whole(5000));
  CHECK(is_null(meter.poll(0)));
  CHECK(meter.tracker->warnings("").at(0).starts_with("energy: null, because the device reads lower"));
  CHECK(meter.poll(5000, 50min) == whole(5000));
  CHECK(meter.tracker->warnings("").empty());
  CHECK(is_null(meter.poll(0)));
  CHECK(is_null(meter.poll(0, 50min)));
  CHECK(meter.poll(5001) == whole(5001));
  CHECK(meter.resets == 0);
}

TEST_CASE("a lower reading that lasts is published with one reset, also if it stands still") {
  Metered meter;
  meter.poll(5000);
  meter.poll(3);
  CHECK(is_null(meter.poll(4, 3599s)));
  CHECK(meter.poll(4, 1s) == whole(4));
  CHECK(meter.tracker->unsaved() == Urgency::soon);
  CHECK(meter.poll(5, 2h) == whole(5));
  CHECK(meter.resets == 1);

  meter.restart({.points = {{"energy", {.reset_after = 0s}}}});
  CHECK(meter.poll(1) == whole(1));
  CHECK(meter.resets == 2);
}

TEST_CASE("a lower reading lasts only while it is seen") {
  Metered meter;
  meter.poll(5000);
  meter.poll(0);
  SUBCASE("the device is off for the night") { meter.tracker->digest_failure(meter.now); }
  SUBCASE("the device has no value") { CHECK(is_null(meter.poll(0xFFFF))); }
  SUBCASE("the gateway is off") { meter.restart(); }
  CHECK(is_null(meter.poll(0, 12h)));
  CHECK(meter.poll(5000) == whole(5000));
  CHECK(meter.resets == 0);
}

TEST_CASE("a restart keeps the last reading, and how long a lower one has lasted") {
  Metered meter;
  meter.poll(5000);
  meter.restart({.points = {{"energy", {.scale = 0.001}}}});
  CHECK(meter.poll(5000) == Value(5.0));
  meter.poll(7);
  meter.poll(7, 40min);
  meter.restart();
  CHECK(is_null(meter.poll(7)));
  CHECK(meter.poll(7, 20min) == whole(7));
  CHECK(meter.resets == 1);
}

TEST_CASE("a corrected profile is no reset") {
  Metered meter;
  meter.poll(0x0100);
  meter.profile.points[0].order = Order::badc;
  meter.restart();
  CHECK(meter.poll(0x0100) == whole(1));
  CHECK(meter.resets == 0);
}

TEST_CASE("a total that the device counts downwards rises with a negative scale") {
  Metered meter({{.name = "out", .kind = Kind::total, .type = Type::i16, .scale = -1}});
  CHECK(meter.poll(0xFFFE) == Value(2.0));
  CHECK(meter.poll(0xFFFD) == Value(3.0));
  CHECK(is_null(meter.poll(0)));
}

TEST_CASE("a published total falls only with a reset") {
  CHECK(rc::check([](const std::vector<std::pair<uint16_t, uint8_t>>& steps) {
    Metered meter;
    double last = 0;
    for (const auto& [reading, minutes] : steps) {
      if (minutes % 7 == 0) meter.restart();
      const int64_t resets = meter.resets;
      meter.poll(reading, std::chrono::minutes(minutes));
      const auto number = as_number(meter.tracker->value(0));
      if (!number) continue;
      RC_ASSERT(*number == reading || (*number == last && reading > last));
      RC_ASSERT(meter.resets - resets == (*number < last ? 1 : 0));
      last = *number;
    }
  }));
}

TEST_CASE("scale_from takes the power of ten from the same poll, and precision rounds what is published") {
  Metered meter({{.name = "power", .type = Type::i16, .precision = 2, .scale_from = "factor"},
                 {.name = "factor", .address = 1, .type = Type::i16}});
  const auto with_exponent = [&](int exponent) {
    meter.holding[1] = static_cast<uint16_t>(exponent);
    return meter.poll(2307);
  };
  CHECK(with_exponent(0) == whole(2307));
  CHECK(with_exponent(-1) == Value(230.7));
  CHECK(with_exponent(2) == Value(230700.0));
  CHECK(with_exponent(-3) == Value(2.31));
  CHECK(is_null(with_exponent(-32768)));
}

TEST_CASE("a counter that is read from another place adds nothing for the difference") {
  Metered meter({{.name = "pulses", .kind = Kind::counter, .address = 1}});
  meter.holding[1] = 7;
  CHECK(meter.poll(40000) == whole(7));
  SUBCASE("another register") {
    meter.profile.points[0].address = 0;
    meter.restart();
  }
  SUBCASE("a device at another address") {
    meter.holding[1] = 40000;
    meter.restart({.unit_id = 2});
  }
  CHECK(meter.poll(40000) == whole(7));
  meter.holding[1] = 40003;
  CHECK(meter.poll(40003) == whole(10));
  CHECK(meter.resets == 0);
}

TEST_CASE("only a raw write that may be carried out moves a counter's base") {
  Metered meter({{.name = "count", .kind = Kind::counter}, {.name = "count_raw"}, {.name = "other", .address = 1}});
  meter.poll(100);
  const std::array<uint16_t, 1> words{140};
  CHECK(!meter.tracker->counter_point_at(2));
  meter.tracker->plan_raw_write(1, words);
  int64_t total = 150;
  SUBCASE("it still waits") {}
  SUBCASE("it was never sent") { meter.tracker->withdraw_raw_write(1); }
  SUBCASE("it was refused") {
    meter.tracker->note_raw_write(1);
    meter.tracker->withdraw_raw_write(1);
  }
  SUBCASE("it was refused before a restart") {
    meter.tracker->save(meter.memory);
    meter.tracker->withdraw_raw_write(1);
    CHECK(meter.tracker->unsaved() == Urgency::soon);
    meter.restart();
  }
  SUBCASE("it has left, after a poll in between") {
    meter.poll(101);
    meter.tracker->note_raw_write(1);
    total = 111;
  }
  SUBCASE("it may have left before a crash") {
    meter.restart();
    total = 110;
  }
  CHECK(meter.poll(150) == whole(total));
}

TEST_CASE("a counter adds nothing for a code that means no value") {
  Metered meter({{.name = "pulses", .kind = Kind::counter, .no_value = {0x7FFF}}});
  CHECK(meter.poll(100) == whole(100));
  CHECK(is_null(meter.poll(0x7FFF)));
  CHECK(is_null(meter.poll(0x7FFF)));
  CHECK(meter.poll(103) == whole(103));
  CHECK(meter.resets == 0);
}

}  // namespace io2mqtt

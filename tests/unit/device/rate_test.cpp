#include "device/signals/rate.hpp"

#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <cmath>
#include <random>

namespace io2mqtt {
namespace {

/// A pulse meter that is polled, in simulated time.
struct Tap {
  explicit Tap(Duration pace = 100ms) : poll(pace), rate(pace, 300s) { rate.take({0, std::nullopt}); }

  void step(double hz, Duration gap) {
    const double before = std::floor(std::exchange(pulses, pulses + hz * to_seconds(gap)));
    rate.take({std::floor(pulses), gap, std::floor(pulses) - before});
  }
  void run(double hz, Duration span) {
    for (; span > 0s; span -= poll) step(hz, poll);
  }
  double shown() const { return rate.per_second().value_or(NAN); }

  Duration poll;
  Rate rate;
  double pulses = 0;
};

}  // namespace

TEST_CASE("a rate is within 5% at any steady flow, with uneven polls and lost replies") {
  CHECK(rc::check([](uint32_t seed) {
    std::mt19937 random(seed);
    const auto between = [&](double least, double most) { return std::uniform_real_distribution(least, most)(random); };
    const double hz = std::exp(between(std::log(1.0 / 240), std::log(1000)));
    Tap tap(std::array<Duration, 3>{100ms, 1s, 5s}.at(seed % 3));
    tap.pulses = between(0, 1);
    const double lost = seed % 2 == 0 ? 0 : 0.02;
    const Duration settled = std::chrono::ceil<Duration>(3s / hz) + (lost == 0 ? 40 : 400) * tap.poll;
    for (Duration time{}; time < 2 * settled;) {
      const Duration gap = std::chrono::ceil<Duration>(tap.poll * between(0.8, 1.2)) + (between(0, 1) < lost ? 1s : 0s);
      tap.step(hz, gap);
      time += gap;
      const bool is_right = tap.rate.per_second() ? std::abs(tap.shown() / hz - 1) <= 0.05 : time < settled;
      RC_ASSERT(is_right);
    }
  }));
}

TEST_CASE("a rate is null until it is measured, and 0 only once nothing has come for long enough") {
  Tap tap;
  tap.run(0, 299s);
  CHECK(!tap.rate.per_second());
  tap.run(0, 1s);
  CHECK(tap.shown() == 0);
}

TEST_CASE("a rate shows a flow that begins at once, and never more than it is") {
  Tap tap;
  tap.run(0, 300s);
  tap.run(50, 300ms);
  CHECK((tap.shown() > 0 && tap.shown() < 50));
  tap.run(50, 2500ms);
  CHECK(tap.shown() == doctest::Approx(50).epsilon(0.05));
}

TEST_CASE("a short draw after a start shows, and an outage without a pulse leaves 0 as it is") {
  Tap tap;
  tap.run(1.5, 2700ms);
  tap.run(0, 3s);
  CHECK((tap.shown() > 0 && tap.shown() < 1.5));
  tap.run(0, 300s);
  tap.rate.take({4, std::nullopt, 0});
  CHECK(tap.shown() == 0);
}

TEST_CASE("one pulse is no flow") {
  Tap tap;
  tap.run(0, 300s);
  tap.step(10.5, 100ms);
  for (int poll = 0; poll < 4000; ++poll) {
    tap.step(0, 100ms);
    REQUIRE(tap.shown() == 0);
  }
}

TEST_CASE("a rate falls as the wait grows, in few steps, and ends at 0") {
  for (const double hz : {0.1, 2.0, 1000.0}) {
    Tap tap;
    tap.run(hz, 60s);
    const Duration interval = std::max<Duration>(std::chrono::ceil<Duration>(1s / hz), tap.poll);
    int steps = 0;
    for (Duration wait = tap.poll; wait <= 300s; wait += tap.poll) {
      const double before = tap.shown();
      tap.step(0, tap.poll);
      REQUIRE(tap.shown() <= before);
      if (wait >= 10 * interval) REQUIRE(tap.shown() < 0.14 * hz);
      steps += tap.shown() < before ? 1 : 0;
    }
    CHECK(tap.shown() == 0);
    CHECK(steps < 80);
  }
}

TEST_CASE("the end of a fast flow is not mixed into a later drip") {
  Tap tap;
  tap.run(1000, 4s);
  tap.run(0, 60s);
  tap.step(10, 100ms);
  CHECK(tap.shown() == doctest::Approx(1 / 60.1));
}

TEST_CASE("a device that updates its total only every few polls gives a steady rate") {
  Rate rate(100ms, 300s);
  rate.take({0, std::nullopt});
  for (int poll = 1; poll < 1000; ++poll) {
    rate.take({1, 100ms, poll % 10 == 0 ? 37 : 0});
    if (poll >= 40) REQUIRE(rate.per_second().value_or(0) == doctest::Approx(37));
  }
}

TEST_CASE("what is counted across an outage, a reset or a null never shows as flow") {
  for (const Sample& sample :
       {Sample{9000, std::nullopt, 9000}, Sample{9000, 100ms, std::nullopt}, Sample{std::nullopt, 100ms}}) {
    Tap tap;
    tap.run(2, 20s);
    tap.rate.take(sample);
    CHECK(!tap.rate.per_second());
    tap.run(2, 5s);
    CHECK(tap.shown() == doctest::Approx(2).epsilon(0.05));
  }
}

}  // namespace io2mqtt

#include "device/totals/rise_check.hpp"

#include <doctest/doctest.h>
#include <rapidcheck.h>

#include <array>
#include <cmath>
#include <random>

namespace io2mqtt {

TEST_CASE("a true total never jumps and is never far behind, and no spike of one poll is believed") {
  CHECK(rc::check([](uint32_t seed) {
    std::mt19937 random(seed);
    const auto between = [&](double least, double most) {
      return std::exp(std::uniform_real_distribution(std::log(least), std::log(most))(random));
    };
    const bool is_whole = seed % 2 == 0;
    const unsigned polls_between_updates = std::array{1U, 5U, 60U}.at(seed % 3);
    const double step = between(is_whole ? 1 : 1e-4, 500);
    double truth = std::round(between(100 * step + 1, 1e7));
    double believed = truth;
    RiseCheck check(is_whole);
    unsigned polls_behind = 0;
    for (unsigned poll = 1; poll < 600; ++poll) {
      if (poll % polls_between_updates == 0)
        truth += is_whole ? std::ceil(step * between(0.1, 1)) : step * between(0.1, 1);
      const bool is_spike = poll % 47 == 0;
      const double reading = truth + (is_spike ? 500 * (step + 1) * between(1, 1e6) : 0);
      if (reading == believed) {
        check.forget();
        continue;
      }
      const auto verdict = check.judge(believed, reading, {1, 1s});
      RC_ASSERT(verdict != RiseCheck::Verdict::jumped);
      RC_ASSERT(!is_spike || verdict == RiseCheck::Verdict::held);
      if (verdict == RiseCheck::Verdict::counted) believed = reading;
      polls_behind = believed == truth ? 0 : polls_behind + 1;
      RC_ASSERT(polls_behind < 9U);
    }
  }));
}

}  // namespace io2mqtt

#pragma once

#include <algorithm>
#include <cstdint>
#include <random>

#include "util/time.hpp"

namespace io2mqtt {

/// Waits that double up to a cap. Each is cut by up to a quarter at random, so that a fleet does not retry in step.
class Backoff {
 public:
  /// The same seed gives the same waits.
  Backoff(Millis first, Millis cap, uint32_t seed) : first_(first), cap_(cap), wait_(first), random_(seed) {}
  Backoff(Millis first, Millis cap)
      : Backoff(first, cap, static_cast<uint32_t>(Clock::now().time_since_epoch().count())) {}

  Millis next() {
    const Millis wait = wait_;
    wait_ = std::min(wait_ * 2, cap_);
    return wait - Millis(std::uniform_int_distribution<Millis::rep>(0, wait.count() / 4)(random_));
  }

  void reset() { wait_ = first_; }

 private:
  Millis first_;
  Millis cap_;
  Millis wait_;
  std::minstd_rand random_;
};

}  // namespace io2mqtt

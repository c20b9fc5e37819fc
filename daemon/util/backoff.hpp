#pragma once

#include <algorithm>
#include <random>

#include "util/time.hpp"

namespace io2mqtt {

/// Waits that double up to a cap. Each is cut by up to a quarter at random, so that a fleet does not retry in step.
class Backoff {
 public:
  Backoff(Millis first, Millis cap) : first_(first), cap_(cap), wait_(first) {}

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
  std::minstd_rand random_{static_cast<std::minstd_rand::result_type>(Clock::now().time_since_epoch().count())};
};

}  // namespace io2mqtt

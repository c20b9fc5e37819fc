#pragma once

#include <semaphore.h>

#include <atomic>

#include "util/time.hpp"

namespace io2mqtt {

/// Lets one thread sleep until a time or until another rings. It needs no descriptor, and a sleep is one system call,
/// where a condition variable takes two.
class Doorbell {
 public:
  Doorbell() { sem_init(&rings_, 0, 0); }
  Doorbell(const Doorbell&) = delete;
  Doorbell& operator=(const Doorbell&) = delete;
  ~Doorbell() { sem_destroy(&rings_); }

  /// If nobody is waiting, the next wait returns at once.
  void ring() {
    if (!rung_.exchange(true)) sem_post(&rings_);
  }

  void wait_until(TimePoint time) {
    const timespec until = to_timespec(time.time_since_epoch());
    if (sem_clockwait(&rings_, CLOCK_MONOTONIC, &until) == 0) rung_ = false;
  }

 private:
  sem_t rings_{};
  std::atomic<bool> rung_ = false;
};

}  // namespace io2mqtt

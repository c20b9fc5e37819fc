#pragma once

#include <atomic>

#include "util/time.hpp"

namespace io2mqtt {

/// Lets the watchdog tell a thread that is stuck in its work from one that has none.
class Heartbeat {
 public:
  /// The thread begins a sleep or a step that cannot rightly last past `time`.
  void expect_by(TimePoint time) { deadline_.store(time + kGrace, std::memory_order_relaxed); }
  void idle() { deadline_.store(TimePoint::max(), std::memory_order_relaxed); }
  bool stalled(TimePoint now) const { return now > deadline_.load(std::memory_order_relaxed); }

 private:
  /// For a machine that is overloaded. With systemd's 30 s after it, a stuck thread ends the gateway within a minute.
  static constexpr Duration kGrace = 20s;

  std::atomic<TimePoint> deadline_{TimePoint::max()};
};

}  // namespace io2mqtt

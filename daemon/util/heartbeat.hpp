#pragma once

#include <atomic>

#include "util/time.hpp"

namespace io2mqtt {

/// Lets the watchdog tell a thread that is stuck in its work from one that has none.
class Heartbeat {
 public:
  /// The thread begins a step that cannot rightly last past `deadline`.
  void busy_until(TimePoint deadline) { deadline_.store(deadline, std::memory_order_relaxed); }
  void idle() { busy_until(TimePoint::max()); }
  bool stalled(TimePoint now) const { return now > deadline_.load(std::memory_order_relaxed); }

 private:
  std::atomic<TimePoint> deadline_{TimePoint::max()};
};

}  // namespace io2mqtt

#pragma once

#include <functional>
#include <map>

#include "util/time.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::net {

class TimerQueue;

/// A timer that never fires once it is set anew, cancelled or gone; Asio's own may, if it had just expired. Setting and
/// cancelling it allocate nothing and run no handler, which counts at two timers for each poll. It lives on the loop.
class Timer {
 public:
  explicit Timer(asio::io_context& context);
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;
  ~Timer() { cancel(); }

  /// `expired` may destroy the timer. It is never called from within set().
  void set(TimePoint time, std::function<void()> expired);
  void set(Duration wait, std::function<void()> expired) { set(Clock::now() + wait, std::move(expired)); }
  void cancel();

 private:
  friend class TimerQueue;
  using Entries = std::multimap<TimePoint, Timer*>;

  TimerQueue& queue_;
  Entries::node_type entry_;  ///< Empty while the timer is in the queue, at `place_`.
  Entries::iterator place_;
  std::function<void()> expired_;
};

}  // namespace io2mqtt::net

#pragma once

#include <boost/intrusive/list.hpp>
#include <functional>
#include <map>

#include "util/time.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::net {

class TimerQueue;

/// A timer that never fires once it is set anew, cancelled or gone; Asio's own may, if it had just expired. Timers of
/// the same time fire in the order in which they were set, and cost less than those of different times. It lives on the
/// loop.
class Timer : public boost::intrusive::list_base_hook<> {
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
  using Lists = std::map<TimePoint, boost::intrusive::list<Timer>>;

  TimerQueue& queue_;
  Lists::iterator list_;  ///< While it is set.
  std::function<void()> expired_;
};

}  // namespace io2mqtt::net

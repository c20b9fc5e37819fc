#pragma once

#include <functional>

#include "net/timer.hpp"

namespace io2mqtt::net {

/// A stack of its own for straight-line code on the loop, which suspends where a thread would wait.
/// Stacks come from a pool, so a link that is idle has none.
class Fiber;

/// Runs the work until it first suspends, or ends.
void start_fiber(std::function<void()> work);
/// Only on a fiber: stores it in `waiting`, and returns once resume() has been called with that.
void suspend(Fiber*& waiting);
/// Runs the fiber until it suspends again or ends, and sets `waiting` to null before that.
void resume(Fiber*& waiting);

/// Lets a fiber sleep until a time, or until something else on the loop wakes it.
class Sleeper {
 public:
  explicit Sleeper(asio::io_context& context) : timer_(context) {}

  void sleep_until(TimePoint time) {
    timer_.set(time, [this] { resume(sleeping_); });
    suspend(sleeping_);
  }

  /// Does nothing if no fiber sleeps. The fiber goes on after the caller has returned to the loop.
  void wake() {
    if (sleeping_ != nullptr) timer_.set(TimePoint(), [this] { resume(sleeping_); });
  }

 private:
  Timer timer_;
  Fiber* sleeping_ = nullptr;
};

}  // namespace io2mqtt::net

#pragma once

#include <functional>
#include <memory>

#include "util/time.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::net {

/// The thread that serves every network link, listener and bridge. Nothing on it may wait.
class EventLoop {
 public:
  EventLoop();
  ~EventLoop();

  asio::io_context& context();
  /// From any thread. Work runs in the order in which it was posted.
  void post(std::function<void()> work);
  /// Runs the work on the loop and waits for it. Not from the loop.
  void run(const std::function<void()>& work);
  bool stalled(TimePoint now) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace io2mqtt::net

#pragma once

#include <functional>
#include <memory>

#include "util/time.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt {

/// The one Asio thread, which owns the listeners and the bridges' sockets.
class Reactor {
 public:
  Reactor();
  ~Reactor();

  asio::io_context& context();
  /// Runs the work on the Asio thread and waits for it. Not from that thread, nor from a network link's.
  void run(const std::function<void()>& work);
  bool stalled(TimePoint now) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace io2mqtt

#pragma once

#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>
#include <functional>
#include <memory>

#include "util/time.hpp"

namespace io2mqtt {

/// Ties Asio handlers to their owner, which lives on the Asio thread: once it is gone they are not called.
class HandlerGuard {
 public:
  explicit HandlerGuard(asio::io_context& context) : context_(context) {}
  HandlerGuard(const HandlerGuard&) = delete;
  HandlerGuard& operator=(const HandlerGuard&) = delete;

  template <class Handler>
  auto guard(Handler handler) const {
    return [alive = std::weak_ptr(alive_), handler = std::move(handler)](auto&&... arguments) {
      if (!alive.expired()) handler(std::forward<decltype(arguments)>(arguments)...);
    };
  }

  /// From any thread.
  void post(std::function<void()> work) const { asio::post(context_, guard(std::move(work))); }

 private:
  asio::io_context& context_;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();
};

/// A timer that never rings once it is set anew, cancelled or gone. Asio's own may, if it had just expired.
class Alarm {
 public:
  explicit Alarm(asio::io_context& context) : timer_(context), guard_(context) {}

  void set(Duration wait, std::function<void()> ring) {
    timer_.expires_after(wait);
    timer_.async_wait(guard_.guard([this, setting = ++setting_, ring = std::move(ring)](std::error_code /*cancelled*/) {
      if (setting == setting_) ring();
    }));
  }

  void cancel() { ++setting_; }

 private:
  asio::steady_timer timer_;
  uint64_t setting_ = 0;
  HandlerGuard guard_;
};

}  // namespace io2mqtt

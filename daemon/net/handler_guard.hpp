#pragma once

#include <functional>
#include <memory>
#include <utility>

namespace asio {
class io_context;
}

namespace io2mqtt::net {

/// From any thread.
void post(asio::io_context& context, std::function<void()> work);

/// Ties handlers to their owner, which lives on the loop: once it is gone they are not called.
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
  void post(std::function<void()> work) const { net::post(context_, guard(std::move(work))); }

 private:
  asio::io_context& context_;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();
};

}  // namespace io2mqtt::net

#pragma once

#include <asio/ip/tcp.hpp>
#include <asio/steady_timer.hpp>
#include <functional>
#include <memory>
#include <string>

#include "util/ip.hpp"
#include "util/time.hpp"

namespace io2mqtt {

/// A listening TCP port that is tried again for as long as it cannot be had. Lives on the Asio thread.
class Acceptor : public std::enable_shared_from_this<Acceptor> {
 public:
  struct Handlers {
    std::function<void(asio::ip::tcp::socket, const IpAddress& peer)> accepted;
    /// Why the port is not open, with the fix; empty when it has opened. Already logged.
    std::function<void(const std::string&)> trouble;
  };

  /// `purpose` names it in messages, such as "dial-in".
  Acceptor(asio::io_context& context, std::string purpose, std::string bind, uint16_t port, Handlers handlers);

  void start();
  /// No handler is called after this.
  void stop();
  /// From the `accepted` handler: leaves further callers in the kernel's backlog until resume().
  void pause();
  void resume();

 private:
  void accept();
  void retry_after(Millis wait, void (Acceptor::*step)());

  std::string purpose_;
  std::string bind_;
  uint16_t port_;
  Handlers handlers_;
  asio::ip::tcp::acceptor acceptor_;
  asio::ip::tcp::endpoint peer_;
  asio::steady_timer timer_;
  std::string trouble_;
  bool stopped_ = false;
  bool paused_ = false;
};

}  // namespace io2mqtt

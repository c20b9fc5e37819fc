#pragma once

#include <functional>
#include <memory>
#include <string>

#include "util/fd.hpp"
#include "util/ip.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::net {

/// A listening TCP port that is tried again for as long as it cannot be had. It lives on the loop.
class Acceptor {
 public:
  struct Handlers {
    std::function<void(Fd socket, const IpAddress& peer, uint16_t peer_port)> accepted;
    /// Why the port is not open, with the fix; empty when it has opened. It is logged already.
    std::function<void(const std::string&)> trouble;
  };

  /// `purpose` names it in messages, such as "dial-in". `trouble` is first called from the constructor.
  Acceptor(asio::io_context& context, std::string purpose, std::string bind, uint16_t port, Handlers handlers);
  ~Acceptor();

  /// From the `accepted` handler: leaves further callers in the kernel's backlog until resume().
  void pause();
  void resume();

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace io2mqtt::net

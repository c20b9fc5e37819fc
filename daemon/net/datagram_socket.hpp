#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "util/addresses.hpp"
#include "util/ip.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::net {

/// The two ends of a datagram.
struct DatagramPath {
  SocketAddress remote;
  /// The kernel's word for the address of this machine that it came to, or empty. A socket that is bound to every
  /// address must answer from that one, or else a connected client drops the answer.
  std::string local;

  IpAddress peer() const { return IpAddress::from(*remote.get()); }
  /// "192.0.2.7:502".
  std::string name() const;
};

/// A UDP socket. It lives on the loop.
class DatagramSocket {
 public:
  using Handler = std::function<void(std::string_view bytes, const DatagramPath& path)>;

  /// `received` must not destroy the socket.
  DatagramSocket(asio::io_context& context, Handler received);
  ~DatagramSocket();

  // One of these two, once. They return 0, or an errno value.
  int bind(const SocketAddress& address) { return open(address, false); }
  int connect(const SocketAddress& address) { return open(address, true); }

  /// False if the datagram is lost already, for example because it found no room.
  bool send(std::string_view bytes, const DatagramPath& path) const;

 private:
  struct State;
  int open(const SocketAddress& address, bool connects);

  std::unique_ptr<State> state_;
  int descriptor_ = -1;
};

}  // namespace io2mqtt::net

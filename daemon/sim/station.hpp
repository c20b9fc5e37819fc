#pragma once

#include <sys/socket.h>

#include <string>
#include <vector>

#include "sim/loop.hpp"
#include "sim/module.hpp"
#include "util/backoff.hpp"
#include "util/expected.hpp"

namespace io2mqtt::sim {

struct Endpoint {
  sockaddr_storage address{};
  socklen_t size = 0;

  static Expected<Endpoint> resolve(const std::string& host);
  std::string host() const;
  uint16_t port() const;
  void set_port(uint16_t port);
  sockaddr* raw() { return reinterpret_cast<sockaddr*>(&address); }
};

enum class Network : uint8_t {
  working,
  mute,  ///< Connections stay, and requests are dropped.
  cut,   ///< Connections are reset and refused.
};

/// A module on the network: it speaks Modbus TCP, and either listens at an endpoint or dials it.
class Station : public Reader {
 public:
  Station(Loop& loop, std::string name, Module module, const Endpoint& endpoint, bool dials);

  /// Fails if it cannot listen. A port of 0 becomes a free one, which it then keeps.
  Expected<void> set_network(Network network);
  void reset_connections();
  void on_readable(int fd) override;

  const std::string& name() const { return name_; }
  Module& module() { return module_; }
  const Endpoint& endpoint() const { return endpoint_; }
  uint64_t requests() const { return requests_; }
  uint64_t connections_made() const { return connections_made_; }
  size_t connections_open() const;

 private:
  struct Connection {
    Fd socket;
    bool established = false;  ///< A call that the module made counts from the first byte that it brings.
    Bytes received;
  };

  Expected<void> listen();
  void accept();
  void dial();
  void dial_later();
  void adopt(Fd socket, bool established);
  /// False when the connection is over.
  bool receive(Connection& connection);
  bool reply_to(std::span<const uint8_t> frame, int socket);

  Loop& loop_;
  std::string name_;
  Module module_;
  Endpoint endpoint_;
  bool dials_;
  Network network_ = Network::cut;
  Fd listener_;
  std::vector<Connection> connections_;
  Bytes reply_;
  Backoff redial_{250ms, 4s};
  uint64_t polls_at_dial_ = 0;
  uint64_t requests_ = 0;
  uint64_t connections_made_ = 0;
};

}  // namespace io2mqtt::sim

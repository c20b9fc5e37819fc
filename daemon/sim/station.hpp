#pragma once

#include <sys/socket.h>

#include <memory>
#include <string>
#include <vector>

#include "sim/device.hpp"
#include "sim/loop.hpp"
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

enum class Attachment : uint8_t {
  listens,
  dials,
  dials_and_greets,  ///< It has no serial number to be known by, so it sends its name first.
  on_terminal,       ///< It has no socket.
};

/// A device and its connections: it speaks Modbus TCP, and either listens at an endpoint or dials it.
class Station : public Reader {
 public:
  Station(Loop& loop, std::string name, std::unique_ptr<Device> device, const Endpoint& endpoint,
          Attachment attachment);

  /// Fails if it cannot listen. A port of 0 becomes a free one, which it then keeps.
  Expected<void> set_network(Network network);
  void reset_connections();
  void on_readable(int fd) override;
  /// The device, brought up to date for a request. Null while it is cut or mute.
  Device* take_request();

  const std::string& name() const { return name_; }
  Device& device() { return *device_; }
  const Endpoint& endpoint() const { return endpoint_; }
  uint64_t requests() const { return requests_; }
  uint64_t connections_made() const { return connections_made_; }
  size_t connections_open() const;

 private:
  struct Connection {
    Fd socket;
    bool established = false;  ///< A call that the module made counts from the first byte that it brings.
    Bytes received;
    bool greeted = false;
  };

  Expected<void> listen();
  void accept();
  bool dials() const { return attachment_ == Attachment::dials || attachment_ == Attachment::dials_and_greets; }
  void dial();
  void greet();
  void dial_later();
  void adopt(Fd socket, bool established);
  /// False when the connection is over.
  bool receive(Connection& connection);
  bool reply_to(std::span<const uint8_t> frame, int socket);

  Loop& loop_;
  std::string name_;
  std::unique_ptr<Device> device_;
  Endpoint endpoint_;
  Attachment attachment_;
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

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <map>

#include "bridge/bridge.hpp"
#include "bridge/message_peer.hpp"
#include "net/datagram_socket.hpp"
#include "net/name_lookup.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::bridge {
namespace {

/// A UDP socket, and a session for each address that it talks to.
class UdpBridge : public Bridge {
 protected:
  using Bridge::Bridge;

  struct Client {
    net::DatagramPath path;
    TimePoint last_heard;
    std::optional<MessagePeer> peer;
  };

  /// Whether a datagram from there is taken.
  virtual bool welcomes(const net::DatagramPath& path) = 0;

  net::DatagramSocket& new_socket() {
    clients_.clear();
    return socket_.emplace(setting().context, [this](std::string_view bytes, const net::DatagramPath& path) {
      if (welcomes(path)) client_at(path).peer->receive(bytes);
    });
  }

  /// A sender that asks at two of this machine's addresses is two clients.
  static std::string key_of(const net::DatagramPath& path) { return path.name() + path.local; }

  Client& client_at(const net::DatagramPath& path) {
    Client& client = clients_[key_of(path)];
    client.last_heard = Clock::now();
    if (client.peer) return client;
    client.path = path;
    client.peer.emplace(*this, path.name(),
                        [this, path](std::string_view bytes) { return socket_->send(bytes, path); });
    return client;
  }

  std::optional<net::DatagramSocket> socket_;
  std::map<std::string, Client> clients_;
};

class UdpServerBridge final : public UdpBridge {
 public:
  explicit UdpServerBridge(const BridgeSetting& given)
      : UdpBridge(given, host_and_port(given.config.bind, given.config.port)) {
    bind();
  }

 private:
  static constexpr Seconds kForgetAfter = 5min;

  void bind() {
    // The configuration has only addresses here, so nothing is waited for.
    const auto local = look_up_host(config().bind, config().port);
    if (const int error = local ? new_socket().bind(local->front()) : EADDRNOTAVAIL) {
      return retry(listen_failure(config().bind, config().port, error), 1s, [this] { bind(); });
    }
    log::info("{}: listening on {} (UDP)", title(), address());
    set_error("");
    forget_silent_clients();
  }

  bool welcomes(const net::DatagramPath& path) override {
    if (!admits(path.peer())) return false;
    // A client never says that it leaves, so the one that has been silent longest makes room.
    if (clients_.size() >= kMaxBridgeClients && !clients_.contains(key_of(path))) clients_.erase(longest_silent());
    return true;
  }

  /// The latest sender stays, so that one datagram is enough to listen for good.
  void forget_silent_clients() {
    while (clients_.size() > 1 && Clock::now() - longest_silent()->second.last_heard > kForgetAfter) {
      clients_.erase(longest_silent());
    }
    timer_.set(30s, [this] { forget_silent_clients(); });
  }

  std::map<std::string, Client>::iterator longest_silent() {
    return std::ranges::min_element(clients_, {}, [](const auto& entry) { return entry.second.last_heard; });
  }
};

class UdpClientBridge final : public UdpBridge {
 public:
  explicit UdpClientBridge(const BridgeSetting& given)
      : UdpBridge(given, host_and_port(given.config.host, given.config.port)) {
    set_error("not connected yet");
    look_up();
  }

 private:
  /// Done over and over, since UDP gives no sign when the name has moved to another address.
  void look_up() {
    lookup_.emplace(setting().context, config().host, config().port, [this](const auto& found) {
      const Expected<void> aimed = found ? aim(*found) : failure(found.error());
      if (!aimed && clients_.empty()) return retry(aimed.error(), 5s, [this] { look_up(); });
      // A Modbus unit never speaks first, so an empty datagram tells the server where to ask, and keeps a NAT open.
      if (config().protocol == BridgeProtocol::modbus) socket_->send("", clients_.begin()->second.path);
      timer_.set(20s, [this] { look_up(); });
    });
  }

  Expected<void> aim(std::vector<SocketAddress> found) {
    if (!clients_.empty() && std::ranges::count(found, clients_.begin()->second.path.remote) > 0) return {};
    // Nothing tells which of several addresses is served, and IPv4 is the likelier.
    std::stable_partition(found.begin(), found.end(),
                          [](const SocketAddress& one) { return one.storage.ss_family == AF_INET; });
    if (const int error = new_socket().connect(found.front())) {
      return failure(fmt::format("cannot reach {} ({}); check the host", address(), error_text(error)));
    }
    log::info("{}: sending to {} (UDP)", title(), client_at({found.front()}).path.name());
    set_error("");
    return {};
  }

  bool welcomes(const net::DatagramPath& path) override { return clients_.contains(key_of(path)); }

  std::optional<net::NameLookup> lookup_;
};

}  // namespace

std::unique_ptr<Bridge> make_udp_bridge(const BridgeSetting& setting) {
  if (setting.config.mode == BridgeMode::udp_server) return std::make_unique<UdpServerBridge>(setting);
  return std::make_unique<UdpClientBridge>(setting);
}

}  // namespace io2mqtt::bridge

#include <algorithm>
#include <asio/ip/udp.hpp>
#include <map>

#include "bridge/bridge.hpp"
#include "bridge/message_peer.hpp"
#include "util/log.hpp"

namespace io2mqtt {
namespace {

using Udp = asio::ip::udp;

/// A UDP socket, and a session for each address that it talks to.
class UdpBridge : public Bridge {
 protected:
  UdpBridge(const BridgeSetting& given, std::string address)
      : Bridge(given, std::move(address)), socket_(given.context), alarm_(given.context), guard_(given.context) {}

  struct Client {
    std::string name;
    TimePoint last_heard;
    std::unique_ptr<MessagePeer> peer;
  };

  /// Whether a datagram from there is taken.
  virtual bool welcomes(const Udp::endpoint& sender) = 0;

  void receive() {
    const auto received = [this, closings = closings_](std::error_code error, size_t size) {
      if (closings != closings_) return;
      if (!error && welcomes(sender_)) client_at(sender_).peer->receive({input_.data(), size});
      receive();
    };
    socket_.async_receive_from(asio::buffer(input_), sender_, guard_.guard(received));
  }

  Client& client_at(const Udp::endpoint& endpoint) {
    Client& client = clients_[endpoint];
    client.last_heard = Clock::now();
    if (client.peer) return client;
    client.name = host_and_port(IpAddress::from(*endpoint.data()).text(), endpoint.port());
    // The link's thread sends too, and may not use Asio's socket object. A datagram that finds no room is lost.
    auto deliver = [descriptor = socket_.native_handle(), endpoint](std::string_view bytes) {
      sendto(descriptor, bytes.data(), bytes.size(), MSG_DONTWAIT, endpoint.data(), endpoint.size());
    };
    auto rejected = [this, name = client.name](const std::string& reason) { complain(name + ": " + reason); };
    client.peer = std::make_unique<MessagePeer>(setting(), MessagePeer::Handlers{deliver, rejected});
    list_clients();
    return client;
  }

  void list_clients() {
    std::vector<std::string> names;
    names.reserve(clients_.size());
    for (const auto& [endpoint, client] : clients_) names.push_back(client.name);
    set_clients(std::move(names));
  }

  void close_socket() {
    ++closings_;
    clients_.clear();
    std::error_code ignored;
    socket_.close(ignored);
  }

  std::vector<char> input_ = std::vector<char>(64 << 10);
  Udp::endpoint sender_;
  Udp::socket socket_;
  unsigned closings_ = 0;  ///< Tells a read on an earlier socket from one on this.
  Alarm alarm_;
  HandlerGuard guard_;
  std::map<Udp::endpoint, Client> clients_;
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
    std::error_code error;
    const Udp::endpoint endpoint(asio::ip::make_address(config().bind, error), config().port);
    if (!error) socket_.open(endpoint.protocol(), error);
    if (!error) socket_.bind(endpoint, error);
    if (error) {
      close_socket();
      report_error(listen_failure(config().bind, config().port, error.value()));
      return alarm_.set(1s, [this] { bind(); });
    }
    log::info("{}: listening on {} (UDP)", title(), address());
    set_error("");
    receive();
    forget_silent_clients();
  }

  bool welcomes(const Udp::endpoint& sender) override {
    if (!admits(IpAddress::from(*sender.data()))) return false;
    // No client ever says goodbye, so the one that has been silent longest makes room.
    if (clients_.size() >= kMaxBridgeClients && !clients_.contains(sender)) clients_.erase(longest_silent());
    return true;
  }

  /// The latest sender stays, so that one datagram is enough to listen for good.
  void forget_silent_clients() {
    while (clients_.size() > 1 && Clock::now() - longest_silent()->second.last_heard > kForgetAfter) {
      clients_.erase(longest_silent());
    }
    list_clients();
    alarm_.set(30s, [this] { forget_silent_clients(); });
  }

  std::map<Udp::endpoint, Client>::iterator longest_silent() {
    return std::min_element(clients_.begin(), clients_.end(),
                            [](const auto& a, const auto& b) { return a.second.last_heard < b.second.last_heard; });
  }
};

class UdpClientBridge final : public UdpBridge {
 public:
  explicit UdpClientBridge(const BridgeSetting& given)
      : UdpBridge(given, host_and_port(given.config.host, given.config.port)), resolver_(given.context) {
    set_error("not connected yet");
    look_up();
  }

 private:
  /// Done over and over, since UDP gives no sign when the name has moved to another address.
  void look_up() {
    resolver_.async_resolve(
        config().host, std::to_string(config().port), Udp::resolver::numeric_service,
        guard_.guard([this](std::error_code error, const Udp::resolver::results_type& found) {
          if (!error) error = aim({found.begin(), found.end()});
          if (error && clients_.empty()) {
            report_error(fmt::format("cannot reach {} ({}); check the host", address(), error.message()));
          }
          announce();
          alarm_.set(clients_.empty() ? 5s : 20s, [this] { look_up(); });
        }));
  }

  std::error_code aim(std::vector<Udp::endpoint> found) {
    const auto is_current = [this](const Udp::endpoint& endpoint) { return clients_.contains(endpoint); };
    if (std::any_of(found.begin(), found.end(), is_current)) return {};
    // Nothing tells which of several addresses is served, and IPv4 is the likelier.
    std::stable_partition(found.begin(), found.end(), [](const auto& endpoint) { return endpoint.address().is_v4(); });
    close_socket();
    std::error_code error;
    socket_.open(found.front().protocol(), error);
    if (!error) socket_.connect(found.front(), error);
    if (error) {
      list_clients();
      return error;
    }
    log::info("{}: sending to {} (UDP)", title(), client_at(found.front()).name);
    set_error("");
    receive();
    return {};
  }

  /// A Modbus unit never speaks first, so an empty datagram tells the server where to ask, and keeps a NAT open.
  void announce() {
    if (config().protocol == BridgeProtocol::modbus && !clients_.empty()) {
      ::send(socket_.native_handle(), "", 0, MSG_DONTWAIT);
    }
  }

  bool welcomes(const Udp::endpoint& sender) override { return clients_.contains(sender); }

  Udp::resolver resolver_;
};

}  // namespace

std::unique_ptr<Bridge> make_udp_server(const BridgeSetting& setting) {
  return std::make_unique<UdpServerBridge>(setting);
}
std::unique_ptr<Bridge> make_udp_client(const BridgeSetting& setting) {
  return std::make_unique<UdpClientBridge>(setting);
}

}  // namespace io2mqtt

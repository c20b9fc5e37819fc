#include <netinet/tcp.h>

#include <map>

#include "bridge/bridge.hpp"
#include "bridge/stream_peer.hpp"
#include "net/acceptor.hpp"
#include "net/dialer.hpp"
#include "util/backoff.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::bridge {
namespace {

/// Makes the socket notice a peer that vanished or stopped reading.
Fd watched(Fd fd) {
  const auto set = [&fd](int level, int option, int value) {
    setsockopt(fd.get(), level, option, &value, sizeof value);
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 15);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 5);
  set(IPPROTO_TCP, TCP_USER_TIMEOUT, 30000);
  return fd;
}

class TcpServerBridge final : public Bridge {
 public:
  explicit TcpServerBridge(const BridgeSetting& given)
      : Bridge(given, host_and_port(given.config.bind, given.config.port)),
        acceptor_(given.context, title(), given.config.bind, given.config.port,
                  {[this](Fd socket, const IpAddress& peer, uint16_t port) { accept(std::move(socket), peer, port); },
                   [this](const std::string& trouble) { set_error(trouble); }}) {}

 private:
  void accept(Fd socket, const IpAddress& peer, uint16_t port) {
    if (!admits(peer)) return;
    const std::string name = host_and_port(peer.text(), port);
    if (clients_.size() >= kMaxBridgeClients && !make_room()) {
      return complain(fmt::format("turned {} away: a bridge takes {} clients", name, kMaxBridgeClients));
    }
    log::debug("{}: {} connected", title(), name);
    const uint64_t number = ++accepted_;
    clients_.try_emplace(number, *this, name, watched(std::move(socket)), [this, number, name](const auto& reason) {
      log::debug("{}: {} left: {}", title(), name, reason);
      clients_.erase(number);
    });
  }

  bool make_room() {
    const auto leaving = std::ranges::find_if(clients_, [](const auto& entry) { return entry.second.is_leaving(); });
    return leaving != clients_.end() && clients_.extract(leaving);
  }

  net::Acceptor acceptor_;
  std::map<uint64_t, StreamPeer> clients_;
  uint64_t accepted_ = 0;
};

class TcpClientBridge final : public Bridge {
 public:
  explicit TcpClientBridge(const BridgeSetting& given)
      : Bridge(given, host_and_port(given.config.host, given.config.port)) {
    set_error("not connected yet");
    dial();
  }

 private:
  static constexpr Seconds kDialTimeout = 10s;

  void dial() {
    dialer_.emplace(setting().context, config().host, config().port, kDialTimeout,
                    [this](Expected<Fd, net::DialFailure> dialled) {
                      dialled ? connected(std::move(*dialled)) : not_reached(dialled.error());
                    });
  }

  void connected(Fd socket) {
    log::write(flapping_ ? log::Level::debug : log::Level::info,
               fmt::format("{}: connected to {}", title(), address()));
    set_error("");
    connection_.emplace(*this, address(), watched(std::move(socket)),
                        [this, since = Clock::now()](const auto& reason) { lost(reason, Clock::now() - since); });
  }

  void lost(const std::string& reason, Duration lasted) {
    connection_.reset();
    flapping_ = lasted < 5s;
    if (!flapping_) backoff_.reset();
    retry(fmt::format("the connection to {} ended ({}); dialling again", address(), reason), backoff_.next(),
          [this] { dial(); });
  }

  void not_reached(const net::DialFailure& failed) {
    flapping_ = false;
    constexpr const char* kAdvice = "cannot reach {} ({}); check the host, the port, and that a server listens there";
    retry(failed.error == 0 ? failed.text : fmt::format(kAdvice, address(), error_text(failed.error)), backoff_.next(),
          [this] { dial(); });
  }

  std::optional<net::Dialer> dialer_;
  Backoff backoff_{250ms, 10s};
  bool flapping_ = false;
  std::optional<StreamPeer> connection_;
};

}  // namespace

std::unique_ptr<Bridge> make_tcp_bridge(const BridgeSetting& setting) {
  if (setting.config.mode == BridgeMode::tcp_server) return std::make_unique<TcpServerBridge>(setting);
  return std::make_unique<TcpClientBridge>(setting);
}

}  // namespace io2mqtt::bridge

#include <map>

#include "bridge/bridge.hpp"
#include "bridge/connection.hpp"
#include "link/acceptor.hpp"
#include "util/backoff.hpp"
#include "util/log.hpp"

namespace io2mqtt {
namespace {

using Tcp = asio::ip::tcp;

class TcpServerBridge final : public Bridge {
 public:
  explicit TcpServerBridge(const BridgeSetting& given)
      : Bridge(given, host_and_port(given.config.bind, given.config.port)),
        acceptor_(std::make_shared<Acceptor>(
            given.context, title(), given.config.bind, given.config.port,
            Acceptor::Handlers{[this](Tcp::socket socket, const IpAddress& peer) { accept(std::move(socket), peer); },
                               [this](const std::string& trouble) { set_error(trouble); }})) {
    acceptor_->start();
  }

  ~TcpServerBridge() override { acceptor_->stop(); }

 private:
  struct Client {
    std::string name;
    std::unique_ptr<Connection> connection;
  };

  void accept(Tcp::socket socket, const IpAddress& peer) {
    if (!admits(peer)) return;
    std::error_code gone;
    const std::string name = host_and_port(peer.text(), socket.remote_endpoint(gone).port());
    if (gone) return;
    if (clients_.size() >= kMaxBridgeClients && !make_room()) {
      return complain(fmt::format("turned {} away: a bridge takes {} clients", name, kMaxBridgeClients));
    }
    log::debug("{}: {} connected", title(), name);
    const uint64_t number = ++accepted_;
    auto ended = [this, number](const Connection::Ending& ending) { remove(number, ending); };
    clients_[number] = {name, std::make_unique<Connection>(setting(), Connection::adopt(std::move(socket)), ended)};
    list_clients();
  }

  bool make_room() {
    const auto leaving = std::find_if(clients_.begin(), clients_.end(),
                                      [](const auto& entry) { return entry.second.connection->is_leaving(); });
    if (leaving == clients_.end()) return false;
    clients_.erase(leaving);
    return true;
  }

  void remove(uint64_t number, const Connection::Ending& ending) {
    const std::string name = clients_.extract(number).mapped().name;
    if (ending.dropped) note_dropped(name, ending.reason);
    log::debug("{}: {} left: {}", title(), name, ending.reason);
    list_clients();
  }

  void list_clients() {
    std::vector<std::string> names;
    names.reserve(clients_.size());
    for (const auto& [number, client] : clients_) names.push_back(client.name);
    set_clients(std::move(names));
  }

  std::shared_ptr<Acceptor> acceptor_;
  std::map<uint64_t, Client> clients_;
  uint64_t accepted_ = 0;
};

class TcpClientBridge final : public Bridge {
 public:
  explicit TcpClientBridge(const BridgeSetting& given)
      : Bridge(given, host_and_port(given.config.host, given.config.port)),
        resolver_(given.context),
        socket_(given.context),
        alarm_(given.context),
        guard_(given.context) {
    set_error("not connected yet");
    dial();
  }

 private:
  static constexpr Seconds kDialTimeout = 10s;

  void dial() {
    resolver_.async_resolve(config().host, std::to_string(config().port), Tcp::resolver::numeric_service,
                            guard_.guard([this](std::error_code error, const Tcp::resolver::results_type& found) {
                              if (error) return retry(error);
                              candidates_.assign(found.begin(), found.end());
                              try_next_address();
                            }));
  }

  void try_next_address() {
    const Tcp::endpoint endpoint = candidates_.front();
    candidates_.erase(candidates_.begin());
    alarm_.set(kDialTimeout, [this] { close_socket(); });
    socket_.async_connect(endpoint, guard_.guard([this, endpoint](std::error_code error) {
      alarm_.cancel();
      if (error == asio::error::operation_aborted) error = asio::error::timed_out;
      // Dialling a free port of this machine can end in a connection to itself, which would echo the line.
      if (!error && socket_.local_endpoint(error) == endpoint) error = asio::error::connection_refused;
      if (!error) return connected();
      close_socket();
      candidates_.empty() ? retry(error) : try_next_address();
    }));
  }

  void close_socket() {
    std::error_code ignored;
    socket_.close(ignored);
  }

  void connected() {
    log::write(flapping_ ? log::Level::debug : log::Level::info,
               fmt::format("{}: connected to {}", title(), address()));
    connection_ = std::make_unique<Connection>(
        setting(), Connection::adopt(std::move(socket_)),
        [this, since = Clock::now()](const Connection::Ending& ending) { lost(ending, Clock::now() - since); });
    set_error("");
    set_clients({address()});
  }

  void lost(const Connection::Ending& ending, Duration lasted) {
    connection_.reset();
    if (ending.dropped) setting().monitor.count(&BusStatus::dropped_clients);
    flapping_ = lasted < 5s;
    if (!flapping_) backoff_.reset();
    set_clients({});
    report_error(fmt::format("the connection to {} ended ({}); dialling again", address(), ending.reason));
    alarm_.set(backoff_.next(), [this] { dial(); });
  }

  void retry(std::error_code error) {
    flapping_ = false;
    report_error(fmt::format("cannot reach {} ({}); check the host, the port, and that a server listens there",
                             address(), error.message()));
    alarm_.set(backoff_.next(), [this] { dial(); });
  }

  Tcp::resolver resolver_;
  std::vector<Tcp::endpoint> candidates_;
  Tcp::socket socket_;
  Backoff backoff_{250ms, 10s};
  bool flapping_ = false;
  Alarm alarm_;
  HandlerGuard guard_;
  std::unique_ptr<Connection> connection_;
};

}  // namespace

std::unique_ptr<Bridge> make_tcp_server(const BridgeSetting& setting) {
  return std::make_unique<TcpServerBridge>(setting);
}
std::unique_ptr<Bridge> make_tcp_client(const BridgeSetting& setting) {
  return std::make_unique<TcpClientBridge>(setting);
}

}  // namespace io2mqtt

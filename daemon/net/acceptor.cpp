#include "net/acceptor.hpp"

#include <fmt/core.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <cerrno>

#include "net/handler_guard.hpp"
#include "net/open_files.hpp"
#include "net/timer.hpp"
#include "util/log.hpp"
#include "util/log_throttle.hpp"

namespace io2mqtt::net {

class Acceptor::State {
 public:
  State(asio::io_context& context, std::string purpose, std::string bind, uint16_t port, Handlers handlers)
      : purpose_(std::move(purpose)),
        bind_(std::move(bind)),
        port_(port),
        handlers_(std::move(handlers)),
        acceptor_(context),
        timer_(context),
        guard_(context) {}

  void listen() {
    std::error_code error;
    const asio::ip::tcp::endpoint endpoint(asio::ip::make_address(bind_, error), port_);
    if (!error) acceptor_.open(endpoint.protocol(), error);
    if (!error) acceptor_.set_option(asio::socket_base::reuse_address(true), error);
    if (!error) acceptor_.non_blocking(true, error);
    if (!error) acceptor_.bind(endpoint, error);
    if (!error) acceptor_.listen(asio::socket_base::max_listen_connections, error);
    if (!error) {
      log::info("{}: listening on {}", purpose_, host_and_port(bind_, port_));
      trouble_.clear();
      handlers_.trouble(trouble_);
      return accept();
    }
    const std::string trouble = fmt::format("{}: {}", purpose_, listen_failure(bind_, port_, error.value()));
    if (trouble != trouble_) {
      trouble_ = trouble;
      log::error("{}", trouble_);
      handlers_.trouble(trouble_);
    }
    acceptor_.close(error);
    timer_.set(1s, [this] { listen(); });
  }

  void pause() { paused_ = true; }

  void resume() {
    if (std::exchange(paused_, false)) accept();
  }

 private:
  /// With one in each round, a busy loop would let the kernel's backlog overflow.
  static constexpr int kAcceptedAtOnce = 256;

  void accept() {
    acceptor_.async_wait(asio::socket_base::wait_read, guard_.guard([this](std::error_code /*shows in accept*/) {
      for (int taken = 0; taken < kAcceptedAtOnce && !paused_; ++taken) {
        asio::ip::tcp::endpoint peer;
        auto size = static_cast<socklen_t>(peer.capacity());
        Fd socket(accept4(acceptor_.native_handle(), peer.data(), &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
        // The likely cause is a lack of descriptors, and trying again at once would spin.
        if (!socket && errno != EAGAIN && errno != ECONNABORTED) return timer_.set(100ms, [this] { accept(); });
        if (!socket) break;
        take(std::move(socket), IpAddress::from(*peer.data()), peer.port());
      }
      if (!paused_) accept();
    }));
  }

  void take(Fd socket, const IpAddress& peer, uint16_t port) {
    if (!is_reserved(socket.get())) return handlers_.accepted(std::move(socket), peer, port);
    if (full_lines_.allows(Clock::now())) log::error("{}: turned {} away: {}", purpose_, peer.text(), kOutOfFiles);
  }

  std::string purpose_;
  std::string bind_;
  uint16_t port_;
  Handlers handlers_;
  asio::ip::tcp::acceptor acceptor_;
  Timer timer_;
  HandlerGuard guard_;
  LogThrottle full_lines_{10min};
  std::string trouble_;
  bool paused_ = false;
};

Acceptor::Acceptor(asio::io_context& context, std::string purpose, std::string bind, uint16_t port, Handlers handlers)
    : state_(std::make_unique<State>(context, std::move(purpose), std::move(bind), port, std::move(handlers))) {
  state_->listen();
}

Acceptor::~Acceptor() = default;

void Acceptor::pause() { state_->pause(); }

void Acceptor::resume() { state_->resume(); }

}  // namespace io2mqtt::net

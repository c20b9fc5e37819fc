#include "link/acceptor.hpp"

#include "util/log.hpp"

namespace io2mqtt {

Acceptor::Acceptor(asio::io_context& context, std::string purpose, std::string bind, uint16_t port, Handlers handlers)
    : purpose_(std::move(purpose)),
      bind_(std::move(bind)),
      port_(port),
      handlers_(std::move(handlers)),
      acceptor_(context),
      timer_(context) {}

void Acceptor::start() {
  std::error_code error;
  const asio::ip::tcp::endpoint endpoint(asio::ip::make_address(bind_, error), port_);
  if (!error) acceptor_.open(endpoint.protocol(), error);
  if (!error) acceptor_.set_option(asio::socket_base::reuse_address(true), error);
  if (!error) acceptor_.bind(endpoint, error);
  if (!error) acceptor_.listen(asio::socket_base::max_listen_connections, error);

  const std::string address = host_and_port(bind_, port_);
  if (!error) {
    log::info("{}: listening on {}", purpose_, address);
    trouble_.clear();
    handlers_.trouble(trouble_);
    accept();
    return;
  }
  const std::string trouble = fmt::format("{}: {}", purpose_, listen_failure(bind_, port_, error.value()));
  if (trouble != trouble_) {
    trouble_ = trouble;
    log::error("{}", trouble_);
    handlers_.trouble(trouble_);
  }
  acceptor_.close(error);
  retry_after(1s, &Acceptor::start);
}

void Acceptor::stop() {
  stopped_ = true;
  std::error_code ignored;
  acceptor_.close(ignored);
  timer_.cancel();
}

void Acceptor::pause() { paused_ = true; }

void Acceptor::resume() {
  if (std::exchange(paused_, false) && !stopped_) accept();
}

void Acceptor::accept() {
  acceptor_.async_accept(peer_, [self = shared_from_this()](std::error_code error, asio::ip::tcp::socket socket) {
    if (self->stopped_) return;
    // Out of descriptors, most likely: trying again at once would spin.
    if (error) return self->retry_after(100ms, &Acceptor::accept);
    socket.set_option(asio::ip::tcp::no_delay(true), error);
    self->handlers_.accepted(std::move(socket), IpAddress::from(*self->peer_.data()));
    if (!self->paused_ && !self->stopped_) self->accept();
  });
}

void Acceptor::retry_after(Millis wait, void (Acceptor::*step)()) {
  timer_.expires_after(wait);
  timer_.async_wait([self = shared_from_this(), step](std::error_code /*cancelled*/) {
    if (!self->stopped_) ((*self).*step)();
  });
}

}  // namespace io2mqtt

#include "net/stream.hpp"

#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <array>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <cerrno>

#include "net/fiber.hpp"

namespace io2mqtt::net {

struct Stream::State {
  // The executor's own type saves the indirection of Asio's default on every read.
  asio::basic_stream_socket<asio::ip::tcp, asio::io_context::executor_type> socket;
  Timer timer;
  Fiber* reader = nullptr;
  std::array<char, 272> buffer;  ///< Holds the longest Modbus TCP frame.

  explicit State(asio::io_context& context) : socket(context), timer(context) {}
};

Stream::Stream(asio::io_context& context) : state_(std::make_unique<State>(context)) {}

Stream::~Stream() = default;

void Stream::adopt(Fd socket) {
  close();
  const int on = 1;
  setsockopt(socket.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const linger abortive{1, 0};
  setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &abortive, sizeof abortive);
  std::error_code error;
  // Asio needs the address family only for calls that are not made here.
  state_->socket.assign(asio::ip::tcp::v4(), socket.get(), error);
  if (!error) descriptor_ = socket.release();
  error_ = error.value();
  closed_by_peer_ = false;
}

Fd Stream::release() {
  std::error_code ignored;
  descriptor_ = -1;
  return Fd(state_->socket.release(ignored));
}

void Stream::close() {
  std::error_code ignored;
  descriptor_ = -1;
  state_->socket.close(ignored);
}

void Stream::end(int error) {
  error_ = error;
  closed_by_peer_ = true;
  close();
}

size_t Stream::send(std::string_view bytes) {
  if (!is_open()) return 0;
  const ssize_t sent = ::send(descriptor_, bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
  if (sent < 0) {
    end(errno);
    return 0;
  }
  if (static_cast<size_t>(sent) < bytes.size()) close();
  return static_cast<size_t>(sent);
}

std::string_view Stream::receive(TimePoint until) {
  State& state = *state_;
  if (is_open() && until > Clock::now()) {
    std::error_code error;
    size_t count = 0;
    state.timer.set(until, [this] {
      if (is_open()) state_->socket.cancel();
    });
    state.socket.async_read_some(asio::buffer(state.buffer), [&](std::error_code read_error, size_t read) {
      error = read_error;
      count = read;
      resume(state.reader);
    });
    suspend(state.reader);
    state.timer.cancel();
    if (count > 0) return {state.buffer.data(), count};
    if (is_open() && error != asio::error::operation_aborted) end(error == asio::error::eof ? 0 : error.value());
  }
  if (!is_open()) return {};
  const ssize_t count = recv(descriptor_, state.buffer.data(), state.buffer.size(), MSG_DONTWAIT);
  if (count > 0) return {state.buffer.data(), static_cast<size_t>(count)};
  if (count == 0 || errno != EAGAIN) end(count == 0 ? 0 : errno);
  return {};
}

bool Stream::all_sent_arrived() const {
  int unacknowledged = 0;
  return ioctl(descriptor_, SIOCOUTQ, &unacknowledged) == 0 && unacknowledged == 0;
}

}  // namespace io2mqtt::net

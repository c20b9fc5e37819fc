#include "net/dialer.hpp"

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <cerrno>

#include "net/handler_guard.hpp"
#include "net/name_lookup.hpp"
#include "net/open_files.hpp"
#include "net/timer.hpp"

namespace io2mqtt::net {

class Dialer::Attempt {
 public:
  Attempt(asio::io_context& context, const std::string& host, uint16_t port, Duration timeout, Handler done)
      : timeout_(timeout),
        done_(std::move(done)),
        socket_(context),
        timer_(context),
        guard_(context),
        lookup_(context, host, port, [this](const auto& addresses) {
          if (!addresses) return finish(failure(DialFailure{0, addresses.error()}));
          addresses_ = *addresses;
          try_next_address(0);
        }) {}

 private:
  void try_next_address(int last_error) {
    std::error_code ignored;
    socket_.close(ignored);
    if (next_ == addresses_.size()) return finish(failure(DialFailure{last_error}));
    if (const int error = begin_connecting(addresses_[next_++])) return try_next_address(error);
    timer_.set(timeout_, [this] { socket_.cancel(); });
    socket_.async_wait(asio::posix::descriptor_base::wait_write, guard_.guard([this](std::error_code /*timeout*/) {
      timer_.cancel();
      const int error = outcome();
      error == 0 ? finish(Fd(socket_.release())) : try_next_address(error);
    }));
  }

  /// 0, or an errno value.
  int begin_connecting(const SocketAddress& address) {
    Fd socket(::socket(address.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (!socket) return errno;
    if (is_reserved(socket.get())) return EMFILE;
    if (connect(socket.get(), address.get(), address.size) != 0 && errno != EINPROGRESS) return errno;
    std::error_code error;
    socket_.assign(socket.get(), error);
    if (!error) socket.release();
    return error.value();
  }

  /// The socket is asked also after the timeout, since the loop may have been late.
  int outcome() {
    const int socket = socket_.native_handle();
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &size);
    if (error != 0) return error;
    SocketAddress peer{.size = sizeof peer.storage};
    SocketAddress own{.size = sizeof own.storage};
    if (getpeername(socket, peer.get(), &peer.size) != 0) return ETIMEDOUT;
    getsockname(socket, own.get(), &own.size);
    // Dialling a free port of this machine can end in a connection to itself, which would echo every request.
    return own == peer ? ECONNREFUSED : 0;
  }

  void finish(Expected<Fd, DialFailure> result) { std::exchange(done_, nullptr)(std::move(result)); }

  Duration timeout_;
  Handler done_;
  std::vector<SocketAddress> addresses_;
  size_t next_ = 0;
  asio::posix::stream_descriptor socket_;
  Timer timer_;
  HandlerGuard guard_;
  NameLookup lookup_;
};

Dialer::Dialer(asio::io_context& context, const std::string& host, uint16_t port, Duration timeout, Handler done)
    : attempt_(std::make_unique<Attempt>(context, host, port, timeout, std::move(done))) {}

Dialer::~Dialer() = default;

}  // namespace io2mqtt::net

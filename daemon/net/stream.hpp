#pragma once

#include <memory>
#include <string_view>

#include "util/fd.hpp"
#include "util/time.hpp"

namespace asio {
class io_context;
}

namespace io2mqtt::net {

/// A TCP connection that a fiber reads as a thread would. Closing it resets the connection, also when the process is
/// killed, so bytes that are still unsent never arrive. It must outlive a receive() that is waiting.
class Stream {
 public:
  explicit Stream(asio::io_context& context);
  ~Stream();

  /// Closes the present connection, if there is one.
  void adopt(Fd socket);
  /// Gives the connection up without closing it.
  Fd release();
  /// Also ends a receive() that is waiting.
  void close();
  bool is_open() const { return descriptor_ >= 0; }
  /// Whether the last connection was ended from the other side.
  bool closed_by_peer() const { return closed_by_peer_; }
  /// The errno value that it ended with, or 0.
  int error() const { return error_; }

  /// Never waits: a connection that does not take all the bytes at once is closed. Returns how many it took.
  size_t send(std::string_view bytes);
  /// Some bytes, which stay valid until the next call. None at `until`, or once the connection has ended.
  /// It looks at the socket even when that time has passed.
  std::string_view receive(TimePoint until);
  /// Whether the other side's kernel has acknowledged every byte.
  bool all_sent_arrived() const;

 private:
  struct State;
  void end(int error);

  std::unique_ptr<State> state_;
  int descriptor_ = -1;
  int error_ = 0;
  bool closed_by_peer_ = false;
};

}  // namespace io2mqtt::net

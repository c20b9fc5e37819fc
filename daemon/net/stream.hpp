#pragma once

#include <string>
#include <string_view>

#include "net/fiber.hpp"
#include "util/fd.hpp"
#include "util/time.hpp"

namespace io2mqtt::net {

class StreamSet;

/// A TCP connection that a fiber reads as a thread would. Closing it resets the connection, also when the process is
/// killed, so bytes that are still unsent never arrive. It must outlive a call that is waiting.
class Stream {
 public:
  explicit Stream(asio::io_context& context);
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream() { close(); }

  /// Closes the present connection, if there is one.
  void adopt(Fd socket);
  /// Gives the connection up without closing it.
  Fd release();
  /// Also ends a receive() that is waiting.
  void close();
  bool is_open() const { return static_cast<bool>(socket_); }
  /// Whether the last connection was ended from the other side.
  bool closed_by_peer() const { return closed_by_peer_; }
  /// The errno value that it ended with, or 0.
  int error() const { return error_; }

  /// Never waits: a connection that does not take all the bytes at once is closed. Returns how many it took.
  size_t send(std::string_view bytes);
  /// Leaves the bytes to the next receive(), which must follow at once. It sends them in one run with those of other
  /// streams, which wakes the other side once and not for each, and then waits as much longer as they were held.
  void send_with_others(std::string_view bytes) { unsent_ = bytes; }
  /// Whether anything has happened on the connection since it was last read.
  bool has_news() const { return may_have_bytes_; }
  /// Some bytes, which stay valid until the fiber next receives or waits. None at `until`, perhaps sooner, or once the
  /// connection has ended. It looks at the socket even when that time has passed.
  std::string_view receive(TimePoint until);
  /// Whether the other side's kernel has acknowledged every byte.
  bool all_sent_arrived() const;

 private:
  friend class StreamSet;
  void end(int error);
  void wake_reader_at(TimePoint time);
  std::string_view read();

  StreamSet& set_;
  Timer timer_;
  Fiber* reader_ = nullptr;
  std::string unsent_;
  Fd socket_;
  int error_ = 0;
  bool may_have_bytes_ = false;
  bool hung_up_ = false;  ///< The end of the connection is among what there is to read.
  bool closed_by_peer_ = false;
};

}  // namespace io2mqtt::net

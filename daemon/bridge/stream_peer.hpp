#pragma once

#include <array>
#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <atomic>
#include <mutex>

#include "bridge/session.hpp"
#include "net/handler_guard.hpp"
#include "net/timer.hpp"
#include "util/fd.hpp"

namespace io2mqtt::bridge {

/// A client on a TCP connection or on a second serial port.
class StreamPeer final : public Peer {
 public:
  struct Ending {
    std::string reason;
    bool dropped = false;  ///< By the gateway, as opposed to by the client or the network.
  };

  /// `ended` is called once, on the loop and from no call of the owner's. It is to destroy the connection.
  StreamPeer(const BridgeSetting& setting, Fd descriptor, std::function<void(const Ending&)> ended);

  /// Makes the socket notice a peer that vanished or stopped reading.
  static Fd watched(Fd fd);

  /// The client's address, for the log of what it does.
  void set_name(std::string name);
  /// Whether the client has closed its side, and is only kept for a last reply.
  bool is_leaving() const { return leaving_; }

  void send(std::string_view bytes, bool complete) override;
  void reject(std::string reason) override;
  void suspend(bool suspended) override;

 private:
  void read();
  void on_read(std::error_code error, size_t count);
  void receive(std::string_view bytes);
  void linger(Duration silence);
  void flush();
  /// With the lock held, as is schedule_flush(). Returns how many of the bytes the system took.
  size_t write_some(std::string_view bytes);
  void schedule_flush();
  /// From any thread.
  void end(Ending ending);

  const BridgeSetting& setting_;
  std::function<void(const Ending&)> ended_;
  std::array<char, 4096> input_{};
  asio::posix::stream_descriptor stream_;
  net::HandlerGuard guard_;
  net::Timer linger_;
  bool leaving_ = false;

  /// The port's thread writes to the descriptor itself when it can, which spares each reply a change of threads.
  std::mutex mutex_;
  std::string backlog_;
  bool flushing_ = false;
  bool suspended_ = false;
  bool gathering_ = false;  ///< What is sent goes to the backlog, to be written in one call.
  std::atomic<bool> ending_ = false;
  std::atomic<bool> sent_lately_ = false;

  std::unique_ptr<BridgeSession> session_;
};

}  // namespace io2mqtt::bridge

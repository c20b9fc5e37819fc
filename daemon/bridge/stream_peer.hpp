#pragma once

#include <array>
#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>

#include "bridge/peer.hpp"
#include "util/fd.hpp"

namespace io2mqtt::bridge {

/// A client on a TCP connection or on a second serial port. The two directions of a connection end apart: what the
/// client has sent goes to the line even when nothing can be written to it any more.
class StreamPeer : public Peer {
 public:
  /// It is called once, from no call of the owner's, and is to destroy the peer.
  using Ended = std::function<void(const std::string& reason)>;

  StreamPeer(Bridge& its_bridge, std::string its_name, Fd descriptor, Ended ended);
  ~StreamPeer() override { drop_backlog(); }

  /// Whether the client has closed its side, and is only kept for what it has sent and for a last reply.
  bool is_leaving() const { return is_leaving_; }

  void send(std::string_view bytes, const serial::Guess& guess) override;
  void reject(const std::string& reason) override;
  void suspend(bool suspended) override;

 private:
  void read();
  void on_read(std::error_code error, size_t count);
  void flush();
  void note_failure(int error);
  void drop_backlog();
  void linger();
  void end(const std::string& reason);

  Ended ended_;  ///< Empty once the end is posted.
  std::array<char, 4096> input_{};
  asio::posix::stream_descriptor stream_;
  net::Timer linger_;
  std::string backlog_;
  bool will_flush_ = false;
  bool is_suspended_ = false;
  bool is_leaving_ = false;
  bool is_lingering_ = false;
  bool has_failed_ = false;
};

}  // namespace io2mqtt::bridge

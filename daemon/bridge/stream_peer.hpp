#pragma once

#include <array>
#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>

#include "bridge/peer.hpp"
#include "net/timer.hpp"
#include "util/fd.hpp"

namespace io2mqtt::bridge {

/// A client on a TCP connection or on a second serial port. The two directions of a connection end apart: what the
/// client has sent goes to the line even when nothing can be written to it any more.
class StreamPeer : public Peer {
 public:
  struct Ending {
    std::string reason;
    bool dropped = false;  ///< By the gateway, as opposed to by the client or the network.
  };

  /// `ended` is called once, from no call of the owner's. It is to destroy the peer.
  StreamPeer(const BridgeSetting& setting, std::string name, Fd descriptor, std::function<void(const Ending&)> ended);
  ~StreamPeer() override { drop_backlog(); }

  /// Whether the client has closed its side, and is only kept for what it has sent and for a last reply.
  bool is_leaving() const { return is_leaving_; }

  void send(std::string_view bytes, const serial::Guess& guess) override;
  void reject(const std::string& reason) override { end({reason, true}); }
  void suspend(bool suspended) override;

 private:
  void read();
  void on_read(std::error_code error, size_t count);
  void flush();
  void note_failure(int error);
  void drop_backlog();
  void linger();
  void end(Ending ending);

  std::function<void(const Ending&)> ended_;  ///< Empty once the end is posted.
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

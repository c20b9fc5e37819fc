#include <fmt/core.h>

#include "bridge/conversation.hpp"
#include "bridge/peer.hpp"

namespace io2mqtt::bridge {
namespace {

// A sender of messages cannot be made to wait, and one of Modbus frames must not be, since they would age unseen.
constexpr size_t kMaxWaitingMessages = 1024;
constexpr size_t kMaxWaitingMessageBytes = 128 << 10;

class TransparentSession final : public Session {
 public:
  TransparentSession(Peer& peer, Sender send) : peer_(peer), send_(std::move(send)), conversation_(peer.bus.config) {}

  void from_client(std::string_view bytes) override {
    using Kind = serial::ClientJob::Kind;
    for (Conversation::Piece& piece : conversation_.from_client(bytes, Clock::now())) {
      push({peer_.bridge.carries_messages() ? Kind::message : Kind::stream, std::string(piece.bytes),
            std::move(piece.guess)});
    }
  }

  void from_line(std::string_view bytes) override {
    for (const Conversation::Piece& piece : conversation_.from_line(bytes, Clock::now()))
      send_(piece.bytes, piece.guess);
  }

 private:
  void push(serial::ClientJob job) {
    const serial::BridgeQueue::Load load = peer_.bus.queue.load(peer_.id());
    const bool is_full = load.jobs >= kMaxWaitingMessages || load.bytes + job.bytes.size() > kMaxWaitingMessageBytes;
    if (!is_full || !job.is_whole()) return peer_.bus.queue.push(peer_.id(), std::move(job));
    peer_.bus.monitor.count(&BusStatus::dropped_tx_bytes, job.bytes.size());
    peer_.complain(fmt::format("a message was dropped: no more than {} of them, or {} KiB, may wait for the line",
                               kMaxWaitingMessages, kMaxWaitingMessageBytes >> 10));
  }

  Peer& peer_;
  Sender send_;
  Conversation conversation_;
};

}  // namespace

std::unique_ptr<Session> make_transparent_session(Peer& peer, Sender send) {
  return std::make_unique<TransparentSession>(peer, std::move(send));
}

}  // namespace io2mqtt::bridge

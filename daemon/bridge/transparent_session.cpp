#include <fmt/core.h>

#include "bridge/session.hpp"
#include "modbus/rtu.hpp"

namespace io2mqtt::bridge {
namespace {

// A sender of messages cannot be made to wait, as that of a stream is.
constexpr size_t kMaxWaitingMessages = 1024;
constexpr size_t kMaxWaitingMessageBytes = 128 << 10;

class TransparentSession final : public BridgeSession {
 public:
  TransparentSession(const BridgeSetting& setting, Peer& peer)
      : setting_(setting),
        peer_(peer),
        place_(setting.queue, {.heard = [&peer](std::string_view bytes, bool complete) { peer.send(bytes, complete); },
                               .too_late = [&peer] { peer.reject(kTooLate); }}) {}

  void receive(std::string_view bytes) override {
    if (bytes.empty()) return;
    const bool message = carries_messages(setting_.config.mode);
    if (message && is_full(bytes.size())) {
      return peer_.reject(
          fmt::format("a message was dropped: no more than {} of them, or {} KiB, may wait for the line",
                      kMaxWaitingMessages, kMaxWaitingMessageBytes >> 10));
    }
    ends_with_request_ = modbus::rtu::is_frame(bytes);
    setting_.queue.push(
        client(), {message ? serial::ClientJob::Kind::message : serial::ClientJob::Kind::stream, std::string(bytes)});
  }

  Duration finish() override {
    if (ends_with_request_) setting_.queue.shorten_wait(client(), kWaitAfterClose);
    return setting_.port.timeout + serial::LineTimes(setting_.port.line).frame;
  }

  serial::ClientId client() const override { return place_.id(); }

 private:
  bool is_full(size_t more) const {
    const serial::BridgeQueue::Load load = setting_.queue.load(client());
    return load.jobs >= kMaxWaitingMessages || load.bytes + more > kMaxWaitingMessageBytes;
  }

  const BridgeSetting& setting_;
  Peer& peer_;
  bool ends_with_request_ = false;
  QueuePlace place_;
};

}  // namespace

std::unique_ptr<BridgeSession> make_transparent_session(const BridgeSetting& setting, Peer& peer) {
  return std::make_unique<TransparentSession>(setting, peer);
}

}  // namespace io2mqtt::bridge

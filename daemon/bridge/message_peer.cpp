#include "bridge/message_peer.hpp"

namespace io2mqtt::bridge {
namespace {

/// Fits one packet on any network.
constexpr size_t kLargestBridgeMessage = 1024;

}  // namespace

void MessagePeer::send(std::string_view bytes, const serial::Guess& guess) {
  if (burst_.empty()) first_byte_ = Clock::now();
  burst_ += bytes;
  while (burst_.size() >= (guess.frame.empty() ? kLargestBridgeMessage : 1)) deliver_next();
  if (burst_.empty()) return due_.cancel();
  due_.set(std::min(Clock::now() + times_.pause, first_byte_ + times_.frame + 500ms), [this] { deliver_next(); });
}

void MessagePeer::deliver_next() {
  const std::string_view message = std::string_view(burst_).substr(0, kLargestBridgeMessage);
  if (!deliver_(message)) bus.monitor.count(&BusStatus::dropped_rx_bytes, message.size());
  burst_.erase(0, message.size());
  first_byte_ = Clock::now();
}

}  // namespace io2mqtt::bridge

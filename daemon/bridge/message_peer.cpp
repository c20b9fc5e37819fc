#include "bridge/message_peer.hpp"

namespace io2mqtt::bridge {
namespace {

/// Fits one packet on any network.
constexpr size_t kLargestBridgeMessage = 1024;

}  // namespace

MessagePeer::MessagePeer(const BridgeSetting& setting, Handlers handlers)
    : times_(setting.port.line), handlers_(std::move(handlers)), guard_(setting.context), due_(setting.context) {
  session_ = make_session(setting, *this);
}

void MessagePeer::send(std::string_view bytes, bool complete) {
  const std::lock_guard lock(mutex_);
  last_byte_ = Clock::now();
  if (burst_.empty()) first_byte_ = last_byte_;
  burst_ += bytes;
  while (burst_.size() >= kLargestBridgeMessage || (complete && !burst_.empty())) {
    handlers_.deliver(std::string_view(burst_).substr(0, kLargestBridgeMessage));
    burst_.erase(0, kLargestBridgeMessage);
    first_byte_ = last_byte_;
  }
  if (!burst_.empty() && !std::exchange(watching_, true)) guard_.post([this] { deliver_when_due(); });
}

void MessagePeer::deliver_when_due() {
  const std::lock_guard lock(mutex_);
  const TimePoint due = std::min(last_byte_ + times_.pause, first_byte_ + times_.frame + 500ms);
  if (const TimePoint now = Clock::now(); now < due) return due_.set(due - now, [this] { deliver_when_due(); });
  if (!burst_.empty()) handlers_.deliver(std::exchange(burst_, {}));
  watching_ = false;
}

void MessagePeer::reject(std::string reason) {
  guard_.post([this, reason = std::move(reason)] { handlers_.rejected(reason); });
}

}  // namespace io2mqtt::bridge

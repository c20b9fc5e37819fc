#include "mqtt/client/hang_up_filter.hpp"

#include <algorithm>

namespace io2mqtt::mqtt::client {
namespace {

constexpr size_t kHangUpsToBlock = 3;
constexpr Duration kBlockedFor = 10min;
/// RabbitMQ also hangs up while a queue is full. So an event is tried for this long, and the first block is short.
constexpr Duration kEventTriedFor = 20s;
constexpr Duration kFirstEventBlock = 1min;
/// A size below this is never taken for the broker's limit, so events, which are smaller, are not blocked by size.
constexpr size_t kLeastSizeLimit = 1024;

}  // namespace

bool HangUpFilter::hung_up(const publish::Outgoing* only, TimePoint now) {
  const bool searched = is_searching();
  ++hang_ups_;
  if (!searched || only == nullptr) return false;
  // A retained message is made anew for each session. Any other must be the very same, or a bad line could cost events.
  const Message& message = only->message;
  const std::string suspect = message.retained ? message.topic : message.topic + '\n' + message.payload;
  repeats_ = suspect == suspect_ ? repeats_ + 1 : 1;
  if (repeats_ == 1) suspect_since_ = now;
  suspect_ = suspect;
  if (repeats_ < kHangUpsToBlock) return false;
  const bool is_event = !message.retained && only->priority == publish::Priority::bulk;
  if (is_event && now < suspect_since_ + kEventTriedFor) return false;

  repeats_ = 0;
  const bool blocked_lately = until_ != TimePoint() && now < until_ + kBlockedFor;
  until_ = now + (is_event && !blocked_lately ? kFirstEventBlock : kBlockedFor);
  // The next on this topic may be a few digits shorter.
  const size_t from = only->bytes() - only->bytes() / 16;
  const auto is_oversized = [this](const auto& blocked) { return blocked.second > largest_taken_; };
  if (from > std::max(largest_taken_, kLeastSizeLimit) && std::ranges::any_of(blocked_, is_oversized)) {
    too_large_ = std::min(too_large_, from);
  }
  blocked_[message.topic] = from;
  return true;
}

void HangUpFilter::steady() {
  hang_ups_ = 0;
  repeats_ = 0;
}

void HangUpFilter::taken(size_t bytes) { largest_taken_ = std::max(largest_taken_, bytes); }

bool HangUpFilter::blocks(const publish::Outgoing& message, TimePoint now) {
  if (now >= until_) {
    blocked_.clear();
    too_large_ = SIZE_MAX;
  }
  const auto blocked = blocked_.find(message.message.topic);
  return message.bytes() >= (blocked == blocked_.end() ? too_large_ : std::min(too_large_, blocked->second));
}

}  // namespace io2mqtt::mqtt::client

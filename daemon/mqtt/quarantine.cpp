#include "mqtt/quarantine.hpp"

#include <algorithm>

namespace io2mqtt::broker {
namespace {

constexpr size_t kStrikes = 3;
constexpr Duration kBarredFor = 10min;
/// No broker's limit is below this, and events are.
constexpr size_t kLeastSizeLimit = 1024;

}  // namespace

bool Quarantine::hung_up(const Outgoing* only, TimePoint now) {
  const bool searched = is_searching();
  ++hang_ups_;
  if (!searched || only == nullptr) return false;
  // A retained message is made anew for each session. Any other must be the very same, or a bad line could cost events.
  const Message& message = only->message;
  const std::string suspect = message.retained ? message.topic : message.topic + '\n' + message.payload;
  strikes_ = suspect == suspect_ ? strikes_ + 1 : 1;
  suspect_ = suspect;
  if (strikes_ < kStrikes) return false;

  strikes_ = 0;
  until_ = now + kBarredFor;
  // The next on this topic may be a few digits shorter.
  const size_t from = only->bytes() - only->bytes() / 16;
  const auto is_oversized = [this](const auto& barred) { return barred.second > largest_taken_; };
  if (from > std::max(largest_taken_, kLeastSizeLimit) && std::ranges::any_of(barred_, is_oversized)) {
    too_large_ = std::min(too_large_, from);
  }
  barred_[message.topic] = from;
  return true;
}

void Quarantine::steady() {
  hang_ups_ = 0;
  strikes_ = 0;
}

void Quarantine::taken(size_t bytes) { largest_taken_ = std::max(largest_taken_, bytes); }

bool Quarantine::bars(const Outgoing& message, TimePoint now) {
  if (now >= until_) {
    barred_.clear();
    too_large_ = SIZE_MAX;
  }
  const auto barred = barred_.find(message.message.topic);
  return message.bytes() >= (barred == barred_.end() ? too_large_ : std::min(too_large_, barred->second));
}

}  // namespace io2mqtt::broker

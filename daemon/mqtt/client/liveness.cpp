#include "mqtt/client/liveness.hpp"

#include <algorithm>

namespace io2mqtt::mqtt::client {
namespace {

constexpr Duration kSamplePeriod = 1s;
/// A proxy or a modem may acknowledge bytes long before it has passed them on, and then TCP shows no progress. So a
/// message gets this long for each byte beyond kSmallMessageBytes.
constexpr Duration kSlowestByte = 1ms;

}  // namespace

TimePoint Liveness::sample_due(const SendWindow& window) const {
  const auto asked = window.oldest_asked();
  return asked ? std::max(*asked, sampled_) + kSamplePeriod : TimePoint::max();
}

void Liveness::note_sent(const SendWindow& window, const SentBytes& sent, TimePoint now) {
  // The kernel of a frozen broker still acknowledges what we add, so only bytes that were already waiting count.
  if (late_request_ != window.oldest_asked()) {
    late_request_ = window.oldest_asked();
    written_ = sent.acknowledged + sent.waiting;
  } else if (acknowledged_ < written_ && sent.acknowledged > acknowledged_) {
    progress_ = now;
  }
  acknowledged_ = sent.acknowledged;
  sampled_ = now;
}

TimePoint Liveness::deadline(const SendWindow& window) const {
  const auto asked = window.oldest_asked();
  if (!asked) return TimePoint::max();
  const size_t extra = std::max(window.largest_before_next_answer(), kSmallMessageBytes) - kSmallMessageBytes;
  return std::max({*asked, window.last_answered(), progress_}) + timeout_ +
         kSlowestByte * static_cast<Duration::rep>(extra);
}

bool Liveness::has_skipped_a_request(const SendWindow& window) const {
  const auto asked = window.oldest_asked();
  return asked && window.confirmed_until() >= *asked + 6 * timeout_;
}

}  // namespace io2mqtt::mqtt::client

#include "mqtt/client/retry_queue.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt::mqtt::client {
namespace {

constexpr Duration kRetryGap = 1s;
constexpr Duration kRetryFor = 30s;
constexpr size_t kLongRetryQueue = 64;
constexpr size_t kMostRetries = 256;
constexpr int kQuotaExceeded = 0x97;

/// Unspecified error, implementation specific error, server busy, message rate too high, and quota exceeded.
bool may_pass(int code) {
  return code == 0x80 || code == 0x83 || code == 0x89 || code == 0x96 || code == kQuotaExceeded;
}

}  // namespace

bool RetryQueue::add(publish::Outgoing& message, int code, TimePoint now) {
  if (!may_pass(code)) return false;
  const bool bulk = message.priority == publish::Priority::bulk;
  if (!bulk && messages_.size() >= kMostRetries) return false;
  message.first_refused = message.first_refused.value_or(now);
  // A quota is never about one message, so the next would be refused too, and dropping this one would gain nothing.
  const bool unlimited = bulk && code == kQuotaExceeded;
  if (!unlimited && now >= *message.first_refused + kRetryFor) return false;
  if (messages_.empty()) due_ = now + kRetryGap;
  messages_.push_back(std::move(message));
  return true;
}

void RetryQueue::supersede(const std::string& topic) {
  const auto older = std::ranges::find_if(messages_, [&](const auto& each) { return each.message.topic == topic; });
  if (older == messages_.end()) return;
  if (older->done) older->done(true);
  messages_.erase(older);
}

std::deque<publish::Outgoing> RetryQueue::take_due(TimePoint now) {
  if (now < due()) return {};
  return std::exchange(messages_, {});
}

bool RetryQueue::holds_events() const {
  return std::ranges::any_of(
      messages_, [](const auto& each) { return each.priority == publish::Priority::bulk && !each.message.retained; });
}

bool RetryQueue::is_long() const { return messages_.size() >= kLongRetryQueue; }

}  // namespace io2mqtt::mqtt::client

#include "polling/poll_schedule.hpp"

#include <algorithm>

namespace io2mqtt::polling {
namespace {

constexpr unsigned kPhaseBits = 8;
constexpr Millis kLongestRetryWait = 1s;
constexpr Millis kRefusedRetry = 5s;
constexpr Millis kFirstFailingRetry = 1s;
constexpr Millis kLongestFailingRetry = 30s;

/// 0, 1, 2, 3 become 0, a half, a quarter and three quarters.
unsigned reversed_bits(unsigned number) {
  unsigned reversed = 0;
  for (unsigned bit = 0; bit < kPhaseBits; ++bit) reversed = reversed << 1 | (number >> bit & 1);
  return reversed;
}

}  // namespace

PollSchedule::PollSchedule(Timing timing, unsigned group, uint32_t seed)
    : period_(timing.poll),
      refresh_(timing.refresh),
      phase_(reversed_bits(group)),
      paces_{{period_, TimePoint::min()}},
      probes_(500ms, 15s, seed) {}

void PollSchedule::set_paces(const RegisterMap& map) {
  paces_.clear();
  for (size_t pace = 0; pace < map.paces.size(); ++pace) {
    const bool idle = map.plans[pace].slots.empty() && map.paces.size() > 1;
    paces_.push_back({map.paces[pace].value_or(period_), idle ? TimePoint::max() : TimePoint::min()});
  }
}

PollSchedule::Poll PollSchedule::next(TimePoint now, bool any_refused, bool any_failing) const {
  const bool refresh = now >= refresh_at_;
  const bool retry = any_failing && now >= retry_at_;
  const bool all = refresh || retry || (any_refused && now >= all_read_at_ + kRefusedRetry);
  const auto pace = static_cast<size_t>(std::ranges::min_element(paces_, {}, &Pace::due) - paces_.begin());
  return {all ? ReadExtent::all : ReadExtent::poll, pace, refresh, retry};
}

void PollSchedule::answered(TimePoint now, const Poll& poll, bool any_failing) {
  probes_.reset();
  if (poll.extent == ReadExtent::all) all_read_at_ = now;
  if (poll.refresh) refresh_at_ = refresh_ > 0s ? now + refresh_ : TimePoint::max();
  if (!any_failing) {
    retry_wait_ = 0ms;
  } else if (poll.retry || retry_wait_ == 0ms) {
    retry_wait_ = std::clamp(2 * retry_wait_, kFirstFailingRetry, kLongestFailingRetry);
    retry_at_ = now + retry_wait_;
  }
  due_ = refresh_at_;
  for (size_t index = 0; index < paces_.size(); ++index) {
    Pace& pace = paces_[index];
    if ((poll.extent == ReadExtent::all || index == poll.pace) && now >= pace.due) {
      // One poll that a busy moment delayed is made up for; a backlog is not.
      pace.due = instant_after(now < pace.due + 2 * pace.period ? pace.due : now, pace.period);
    }
    due_ = std::min(due_, pace.due);
  }
}

void PollSchedule::failed(TimePoint now, bool online) {
  due_ = now + (online ? std::min(period_, kLongestRetryWait) : probes_.next());
}

TimePoint PollSchedule::instant_after(TimePoint time, Duration period) const {
  const Duration phase = period / (1U << kPhaseBits) * phase_;
  return time + period - (time.time_since_epoch() + period - phase) % period;
}

}  // namespace io2mqtt::polling

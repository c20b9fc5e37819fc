#include "link/schedule.hpp"

#include <algorithm>

namespace io2mqtt {
namespace {

constexpr unsigned kSlotsInAPeriod = 25;
constexpr Millis kLongestRetryWait = 1s;
constexpr Millis kRefusedRetry = 5s;

}  // namespace

Schedule::Schedule(Timing timing, unsigned slot)
    : timing_(timing), phase_(Duration(timing.poll) * (slot % kSlotsInAPeriod) / kSlotsInAPeriod) {}

ReadExtent Schedule::extent(TimePoint now, bool any_refused) const {
  return refresh_due(now) || (any_refused && now >= all_read_at_ + kRefusedRetry) ? ReadExtent::all : ReadExtent::poll;
}

void Schedule::answered(TimePoint now, ReadExtent extent, bool refreshed) {
  probes_.reset();
  if (extent == ReadExtent::all) all_read_at_ = now;
  if (refreshed) refresh_at_ = timing_.refresh > 0s ? now + timing_.refresh : TimePoint::max();
  // One poll that a busy moment delayed is made up for; a backlog is not.
  if (now >= poll_at_) poll_at_ = now < poll_at_ + 2 * timing_.poll ? slot_after(poll_at_) : slot_after(now);
  due_ = std::min(poll_at_, refresh_at_);
}

void Schedule::failed(TimePoint now, bool online) {
  due_ = now + (online ? std::min(timing_.poll, kLongestRetryWait) : probes_.next());
}

void Schedule::restart(TimePoint now) { due_ = refresh_at_ = now; }

TimePoint Schedule::slot_after(TimePoint time) const {
  const Duration period = timing_.poll;
  return time + period - (time.time_since_epoch() + period - phase_) % period;
}

}  // namespace io2mqtt

#include "relay/level.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt::relay {
namespace {

/// A write that shows later than this, or a timer's end that is seen later, may not be what caused the change.
constexpr Duration kExplainsFor = 1500ms;
/// A module's timer may run a little fast.
constexpr Duration kTimerMayBeEarly = 50ms;
/// A relay that still reads as before this long after a write was acknowledged has not followed it at that time.
constexpr Duration kUsualLag = 30ms;

}  // namespace

void Level::note_write(bool on, TimePoint time, std::optional<Duration> lasts) {
  // The module's timer has dropped the relay since it was last read, so this write starts a new run.
  if (on && timer_ends_ && seen_at_ < *timer_ends_ && *timer_ends_ < time) note(false, time);
  written_ = is_on_ == on ? std::nullopt : std::optional(on);
  written_at_ = time;
  if (on) timer_ends_ = lasts ? std::optional(time + *lasts) : std::nullopt;
}

void Level::note_confirmed_on(TimePoint now) {
  if (is_on_ == true || !timer_ends_ || *timer_ends_ > now + kTimerMayBeEarly) return note(true, now);
  // It was never seen on, so nothing shows that it ran to the end.
  seen_at_ = written_at_;
  note(true, written_at_);
  note_silence();
}

void Level::note(bool on, TimePoint now) {
  const TimePoint seen_before = std::exchange(seen_at_, now);
  const bool may_have_dropped = std::exchange(may_have_dropped_, false) && !on;
  const auto before = std::exchange(is_on_, on);
  if (before == on) return;

  std::optional<TimePoint> explained;
  const bool was_written = std::exchange(written_, std::nullopt) == on;
  if (was_written && seen_before <= written_at_ + kUsualLag) explained = written_at_;
  if (!on && timer_ends_ && *timer_ends_ <= now + kTimerMayBeEarly && seen_before <= *timer_ends_ + kTimerMayBeEarly) {
    explained = std::min({explained.value_or(now), *timer_ends_, now});
  }
  if (!on) timer_ends_.reset();
  if (explained && !may_have_dropped && now - *explained <= kExplainsFor) {
    since_ = *explained;
    blur_ = 0s;
  } else {
    const TimePoint latest = may_have_dropped ? std::max(explained.value_or(now), seen_before) : now;
    blur_ = before ? (latest - seen_before) / 2 : 0s;
    since_ = latest - blur_;
    if (was_written && timer_ends_) *timer_ends_ += since_ - written_at_;
  }
}

}  // namespace io2mqtt::relay

#include "relay/level.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt::relay {
namespace {

/// A write that shows later than this, or a timer's end that is seen later, may not be what caused the change.
constexpr Duration kExplainsFor = 1500ms;
/// A module's timer may run a little fast.
constexpr Duration kTimerMayBeEarly = 50ms;

}  // namespace

void Level::note_write(bool on, TimePoint time, std::optional<Duration> lasts) {
  written_ = is_on_ == on ? std::nullopt : std::optional(on);
  written_at_ = time;
  if (on) timer_ends_ = lasts ? std::optional(time + *lasts) : std::nullopt;
}

void Level::note(bool on, TimePoint now) {
  const TimePoint seen_before = std::exchange(seen_at_, now);
  const auto before = std::exchange(is_on_, on);
  if (before == on) return;

  std::optional<TimePoint> explained;
  if (std::exchange(written_, std::nullopt) == on) explained = written_at_;
  if (!on && timer_ends_ && *timer_ends_ <= now + kTimerMayBeEarly && seen_before <= *timer_ends_ + kTimerMayBeEarly) {
    explained = std::min({explained.value_or(now), *timer_ends_, now});
  }
  if (!on) timer_ends_.reset();
  if (explained && now - *explained <= kExplainsFor) {
    since_ = *explained;
    blur_ = 0s;
  } else {
    blur_ = before ? (now - seen_before) / 2 : 0s;
    since_ = now - blur_;
  }
}

}  // namespace io2mqtt::relay

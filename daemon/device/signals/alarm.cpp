#include "device/signals/alarm.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt {
inline namespace device {
namespace {

/// How much of the time that a cause has lasted a crash may lose, beyond `save_s`.
constexpr Duration kSaveLastedEvery = 10s;

}  // namespace

Alarm::Alarm(std::optional<Limit> limit, Duration delay, const AlarmMemory* stored) : limit_(limit), delay_(delay) {
  if (stored == nullptr) return;
  is_on_ = stored->is_on;
  lasted_ = stored->lasted;
}

Alarm::Change Alarm::take(const Sample& sample) {
  const bool was_null = std::exchange(is_null_, limit_ && !sample.value);
  std::optional<bool> verdict;
  if (!is_null_ && !sample.is_pending) verdict = limit_ ? limit_->verdict(sample.value.value_or(0)) : !sample.value;
  const bool had_cause = std::exchange(had_cause_, verdict == true);
  if (is_null_) return Change::none;

  bool is_on = is_on_ == true && verdict != false;
  if (!is_on && verdict == true) {
    set_lasted(lasted_ + (had_cause ? sample.gap.value_or(0s) : 0s));
    is_on = lasted_ >= delay_;
  }
  if (is_on || verdict != true) set_lasted(0s);

  const auto was_on = std::exchange(is_on_, is_on);
  if (was_on == is_on) return Change::none;
  unsaved_ = Urgency::soon;
  if (!was_on) return Change::none;
  return was_null || !sample.gap ? Change::late : Change::live;
}

void Alarm::set_lasted(Duration lasted) {
  if (std::exchange(lasted_, lasted) / kSaveLastedEvery == lasted / kSaveLastedEvery) return;
  // A time that was stored and has ended would raise the alarm too early after a crash.
  unsaved_ = std::max(unsaved_, std::optional(lasted == 0s ? Urgency::soon : Urgency::batched));
}

std::optional<AlarmMemory> Alarm::save() {
  unsaved_.reset();
  if (!is_on_) return std::nullopt;
  return AlarmMemory{.is_on = *is_on_, .lasted = std::chrono::floor<Millis>(lasted_ - lasted_ % kSaveLastedEvery)};
}

}  // namespace device
}  // namespace io2mqtt

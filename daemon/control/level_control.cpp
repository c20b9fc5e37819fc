#include "control/level_control.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt::control {

bool LevelControl::is_awaited(const Source& source, std::optional<TimePoint>& until, TimePoint now) {
  until = source.is_unread ? std::optional(until.value_or(now + kFirstReadingWithin)) : std::nullopt;
  return until > now;
}

std::optional<bool> LevelControl::verdict(double value) const {
  const auto& limits = spec_->limits;
  if (!limits) return value != 0;
  if (limits->off.verdict(value) == true) return false;
  return limits->on.verdict(value) == true ? std::optional(true) : std::nullopt;
}

LevelControl::Order LevelControl::decide(const Inputs& inputs, const relay::Level& relay, TimePoint now) {
  const bool awaits_by = is_awaited(inputs.by, by_awaited_until_, now);
  const bool awaits_unless = is_awaited(inputs.unless, unless_awaited_until_, now);
  const Order wait{.not_before = std::min(awaits_by ? by_awaited_until_.value_or(now) : TimePoint::max(),
                                          awaits_unless ? unless_awaited_until_.value_or(now) : TimePoint::max())};
  const std::optional<bool> wanted = inputs.by.value ? verdict(*inputs.by.value) : spec_->unknown;
  bool has_crossed = false;
  if (inputs.by.value && spec_->limits) {
    has_crossed = !std::exchange(stored_.is_past_off_limit, wanted == false) && wanted == false;
  }

  is_held_off_ = inputs.unless.value != 0;
  if (is_held_off_ && !awaits_unless) return {false, &spec_->unless.value()};
  if (!is_auto()) return has_crossed ? Order{false, &spec_->by} : wait;
  if (awaits_by || !wanted || (*wanted && awaits_unless)) return wait;
  const TimePoint switched_by = relay.since() + relay.blur();
  if (*wanted) return {true, &spec_->by, std::max(started_, switched_by) + spec_->min_off};
  const bool spares_motor = inputs.by.value && relay.is_on() == true;
  return {false, &spec_->by, spares_motor ? switched_by + spec_->min_on : TimePoint()};
}

// While the control is automatic it follows the level, and a crossing is not worth a write to disk.
RuleMemory LevelControl::row() const { return is_auto() ? RuleMemory() : stored_; }

}  // namespace io2mqtt::control

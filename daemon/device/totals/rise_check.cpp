#include "device/totals/rise_check.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace io2mqtt {
inline namespace device {
namespace {

// docs/guarantees.md states these figures.
constexpr double kStepsToHold = 20;
constexpr double kStepsToJump = 1000;
/// Taken for a gap whose length is not known.
constexpr double kPollsInUnknownGap = 1000;
/// Taken for the smallest step of a floating total, so that one near 0 may double without a jump.
constexpr double kSmallestFloatStep = 0.01;

}  // namespace

bool RiseCheck::is_jump(double believed, double step) const {
  if (usual_step_ > 0) return step > kStepsToJump * usual_step_;
  return believed != 0 &&
         step > std::max(std::abs(believed), kStepsToJump * (is_whole_number_ ? 1 : kSmallestFloatStep));
}

RiseCheck::Verdict RiseCheck::judge(double believed, double level, Gap gap) {
  std::optional<double> polls = gap.polls;
  if (held_) {
    polls = held_->polls = held_->polls && polls ? std::optional(*held_->polls + *polls) : std::nullopt;
    if (const double step = level - held_->level; step >= 0 && step <= kStepsToHold * held_->rise) {
      held_->level = level;
      held_->step = std::max(held_->step, step);
      held_->lasted += gap.seen;
      if (held_->lasted < kMustLast) return Verdict::held;
      const Held held = std::exchange(held_, std::nullopt).value();
      // A meter that really counts that fast now is believed after a few such steps.
      usual_step_ = held.is_jump ? kStepsToHold * usual_step_ : std::max(usual_step_, held.step);
      return held.is_jump ? Verdict::jumped : Verdict::counted;
    }
  }

  const double rise = level - believed;
  const double step = rise / std::max(polls.value_or(kPollsInUnknownGap), 1.0);
  // What was counted over a longer gap says nothing of how much the device adds at once.
  const bool teaches = polls && *polls < kStepsToHold;
  if (rise <= kStepsToHold * std::max(usual_step_, is_whole_number_ ? 1.0 : 0.0)) {
    // The rise may be a small spike, so the usual step follows it only part of the way.
    if (teaches) usual_step_ = std::max(usual_step_, usual_step_ > 0 ? std::min(step, 2 * usual_step_) : step);
    held_.reset();
    return Verdict::counted;
  }
  held_ = {
      .level = level, .rise = rise, .step = teaches ? step : 0, .polls = polls, .is_jump = is_jump(believed, step)};
  return Verdict::held;
}

}  // namespace device
}  // namespace io2mqtt

#include "device/totals/rise_check.hpp"

#include <algorithm>
#include <cmath>

namespace io2mqtt {
inline namespace device {
namespace {

// docs/guarantees.md states these figures.
constexpr double kStepsToHold = 20;
/// The same as a share of the total, while its usual step is not known.
constexpr double kShareToHold = 0.01;
constexpr double kStepsToJump = 1000;
/// A meter may count this much in a second, whatever it has done so far.
constexpr double kAlwaysPossible = 100;

}  // namespace

RiseCheck::Verdict RiseCheck::judge(double believed, double level, Gap gap) {
  std::optional<Duration> age = gap.length;
  if (held_) {
    age = held_->age = held_->age && gap.length ? std::optional(*held_->age + *gap.length) : std::nullopt;
    const double step = level - held_->level;
    if (step >= 0 && step <= kStepsToHold * held_->largest_step) {
      held_->level = level;
      held_->counted_step = std::max(held_->counted_step, step);
      // A reading does not last while nobody sees it.
      held_->lasted += std::min(gap.length.value_or(0s), 2 * gap.usual + kMustLast / 2);
      if (held_->lasted < kMustLast) return Verdict::held;
      usual_step_ = std::max(usual_step_, held_->counted_step);
      return believe(believed, level, held_->is_jump ? Verdict::jumped : Verdict::counted);
    }
  }

  const double rise = level - believed;
  // What was counted while the gateway was stopped says nothing about a usual step.
  const double step = age ? rise / std::max(to_seconds(*age) / to_seconds(gap.usual), 1.0) : 0;
  const bool is_usual =
      age && usual_step_ > 0 ? step <= kStepsToHold * usual_step_ : rise <= kShareToHold * std::abs(believed);
  if (is_usual || rise <= kStepsToHold * smallest_step_) {
    usual_step_ = std::max(usual_step_, step);
    return believe(believed, level, Verdict::counted);
  }
  const bool is_jump =
      age ? step > kStepsToJump * usual_step_ && rise > kAlwaysPossible * std::max(to_seconds(*age), 1.0)
          : rise > kStepsToJump * std::max(std::abs(believed), kAlwaysPossible);
  held_ = {.level = level, .largest_step = rise, .counted_step = is_jump ? 0 : step, .age = age, .is_jump = is_jump};
  return Verdict::held;
}

RiseCheck::Verdict RiseCheck::believe(double believed, double level, Verdict verdict) {
  if (level - believed > kAlwaysPossible && (held_ || !before_large_rise_)) before_large_rise_ = believed;
  held_.reset();
  return verdict;
}

// A meter that starts shows 0, which undoes nothing.
bool RiseCheck::undoes_last_rise(double believed, double level) const {
  return before_large_rise_ && level != 0 && level >= *before_large_rise_ &&
         level - *before_large_rise_ < kShareToHold * (believed - *before_large_rise_);
}

}  // namespace device
}  // namespace io2mqtt

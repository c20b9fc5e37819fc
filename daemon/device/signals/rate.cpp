#include "device/signals/rate.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt {
inline namespace device {
namespace {

/// 20 polls give an error of up to 5%. Four more allow for replies that take different times.
constexpr int kPollsInAWindow = 24;
/// A rate falls in steps of this much, so that the end of a flow costs few messages.
constexpr double kFallStep = 1.1;

}  // namespace

void Rate::take(const Sample& sample) {
  // Even across an outage, a total that has not moved shows that nothing has flowed.
  if (shown_ == 0 && !window_ && sample.value && sample.counted == 0) return;
  if (!sample.value || !sample.gap || !sample.counted) {
    *this = Rate(poll_, zero_after_);
    return;
  }
  wait_ += *sample.gap;
  if (*sample.counted > 0) {
    take_change(*sample.counted, std::max(*sample.gap, poll_));
  } else if (wait_ >= zero_after_) {
    shown_ = 0;
    window_.reset();
  } else {
    fall();
  }
}

void Rate::take_change(double counted, Duration time_error) {
  const Duration wait = std::exchange(wait_, {});
  const Window last{std::exchange(last_time_error_, time_error), wait, counted, wait};
  if (!window_) {
    window_ = {time_error};
    return;
  }
  const auto needed = [&](const Window& window) { return kPollsInAWindow * std::max(window.time_error, time_error); };
  // Where the last wait is long enough by itself, an earlier and faster flow must not be mixed in.
  const Window window = wait >= needed(last)
                            ? last
                            : Window{window_->time_error, window_->length + wait, window_->counted + counted,
                                     std::max(window_->longest_wait, wait)};
  if (window.length >= needed(window)) {
    shown_ = window.counted / to_seconds(window.length);
    usual_wait_ = window.longest_wait;
    window_ = {time_error};
    return;
  }
  // A flow that begins shows at once, as the average over a whole window of which the rest is yet to come.
  if (const double at_least = window.counted / to_seconds(needed(window)); shown_ && at_least > *shown_) {
    shown_ = at_least;
    usual_wait_ = window.longest_wait;
  }
  usual_wait_ = std::max(usual_wait_, wait);
  // A change that was seen after a lost reply would need a far longer window than one that is seen now.
  window_ = window.time_error > 2 * time_error ? Window{time_error} : window;
}

/// If the next change came now, the flow would have slowed by as much as the wait has grown.
void Rate::fall() {
  // A first flow that has ended before it could be measured shows as its average since it began.
  if (!shown_ && window_ && window_->counted > 0 && wait_ > 2 * window_->longest_wait + 2 * poll_ &&
      window_->length + wait_ >= kPollsInAWindow * window_->time_error) {
    shown_ = window_->counted / to_seconds(window_->length + wait_);
    usual_wait_ = wait_;
  }
  if (shown_.value_or(0) == 0 || to_seconds(wait_) <= kFallStep * to_seconds(usual_wait_)) return;
  *shown_ *= to_seconds(usual_wait_) / to_seconds(wait_);
  usual_wait_ = wait_;
}

}  // namespace device
}  // namespace io2mqtt

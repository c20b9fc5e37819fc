#include "device/signals/button.hpp"

#include <algorithm>
#include <utility>

namespace io2mqtt {
inline namespace device {
namespace {

/// More presses between two polls than this are not a finger's.
constexpr uint64_t kMostPressesInAGap = 8;

}  // namespace

// A press is taken from the edges alone. A module may show a level and its edge in different polls, and one press must
// not count for both.
std::vector<Gesture> Button::take(const Sample& sample) {
  std::vector<Gesture> gestures;
  const bool was_known = std::exchange(is_known_, sample.value.has_value());
  const bool is_on = sample.level() == true;
  uint64_t falls = sample.falls - (std::exchange(fall_is_due_, false) && sample.falls > 0 ? 1 : 0);
  const bool was_seen = was_known && is_known_ && sample.gap && !sample.are_edges_late;
  // A lost reply makes a gap in which a press may have been short or long.
  const bool has_edge = sample.rises + falls > 0 || is_on != is_down();
  const bool is_untimed = has_edge && sample.gap > times_.long_press * 21 / 20;
  if (!was_seen || is_untimed || std::max(sample.rises, falls) > kMostPressesInAGap) {
    enter(is_on ? State::spent : State::up);
    return gestures;
  }

  lasted_ += *sample.gap;
  if (is_down() && (falls > 0 || sample.rises > 0 || !is_on)) {
    fall_is_due_ = falls == 0 && sample.rises == 0;
    falls -= std::min<uint64_t>(falls, 1);
    release(gestures);
  }
  const uint64_t presses = std::max(sample.rises, falls);
  for (uint64_t number = 1; number <= presses; ++number) {
    press(gestures);
    if (number < presses || falls == presses) release(gestures);
  }

  if (state_ == State::down && is_on && lasted_ >= times_.long_press) {
    gestures.push_back(Gesture::long_press);
    enter(State::spent);
  } else if (state_ == State::released && lasted_ >= times_.double_press) {
    gestures.push_back(Gesture::short_press);
    enter(State::up);
  }
  return gestures;
}

void Button::press(std::vector<Gesture>& gestures) {
  if (state_ == State::released) gestures.push_back(Gesture::double_press);
  enter(state_ == State::released ? State::spent : State::down);
}

void Button::release(std::vector<Gesture>& gestures) {
  const bool waits = times_.double_press > 0ms;
  if (state_ == State::down && !waits) gestures.push_back(Gesture::short_press);
  enter(state_ == State::down && waits ? State::released : State::up);
}

void Button::enter(State state) {
  state_ = state;
  lasted_ = 0s;
}

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <vector>

#include "device/profile/signal_keys.hpp"
#include "device/signals/sample.hpp"

namespace io2mqtt {
inline namespace device {

/// Tells short, long and double presses of an input apart. A press whose start or end was not seen is none of them.
class Button {
 public:
  explicit Button(GestureTimes times) : times_(times) {}

  /// The gestures that this reading completes, in their order.
  std::vector<Gesture> take(const Sample& sample);

 private:
  enum class State : uint8_t {
    up,
    down,
    released,  ///< A second press may follow.
    spent,     ///< It is down, and its release means nothing.
  };

  bool is_down() const { return state_ == State::down || state_ == State::spent; }
  void press(std::vector<Gesture>& gestures);
  void release(std::vector<Gesture>& gestures);
  void enter(State state);

  GestureTimes times_;
  Duration lasted_{};  ///< In this state.
  State state_ = State::up;
  bool is_known_ = false;     ///< The reading before had a level.
  bool fall_is_due_ = false;  ///< The level showed a release, which the module's counter may show a poll later.
};

}  // namespace device
}  // namespace io2mqtt

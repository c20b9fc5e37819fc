#pragma once

#include "polling/model/motor.hpp"

namespace io2mqtt::polling::model {

/// The rules of a run. They switch the coils of the first device, and their sources are on the last.
struct RuleSetup {
  // A rise of di1 toggles one relay. Or else it switches it on, and a rise of di2 switches it off.
  size_t light = 0;
  bool toggles = false;
  Millis light_for{0};  ///< `for_s`, or 0.

  // A control fills a tank, unless di3 is on.
  static constexpr uint16_t kOnBelow = 30;
  static constexpr uint16_t kOffAbove = 70;
  size_t pump = 0;
  Millis min_on{0};
  Millis min_off{0};

  Motor motor;  ///< Of a cover, which takes commands, and which a rise of di4 toggles.
};

/// Throws BrokenPromise at the first promise of the rules that a run has broken.
void judge_rules(const History& history, const RuleSetup& setup);

}  // namespace io2mqtt::polling::model

#pragma once

#include "util/time.hpp"

namespace io2mqtt {

/// Lets at most so many lines of one kind into the log in each interval.
class LogThrottle {
 public:
  explicit LogThrottle(Duration interval, unsigned lines = 1) : interval_(interval), lines_(lines) {}

  /// Whether a line may be logged now. If so, it is counted.
  bool allows(TimePoint now) {
    if (now >= interval_ends_) {
      interval_ends_ = now + interval_;
      left_ = lines_;
    }
    if (left_ == 0) return false;
    --left_;
    return true;
  }

  /// Whether the line that was just allowed is the last of its interval.
  bool is_used_up() const { return left_ == 0; }

 private:
  Duration interval_;
  TimePoint interval_ends_ = TimePoint::min();
  unsigned lines_;
  unsigned left_ = 0;
};

}  // namespace io2mqtt

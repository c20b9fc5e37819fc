#pragma once

#include <optional>

#include "device/profile/signal_keys.hpp"
#include "device/signals/sample.hpp"

namespace io2mqtt {
inline namespace device {

/// Makes a reading outside `valid` null, and keeps the first such reading for a warning.
class RangeCheck {
 public:
  explicit RangeCheck(Interval valid) : valid_(valid) {}

  Sample take(Sample sample) {
    if (sample.value && !valid_.contains(*sample.value)) {
      if (!bad_reading_) bad_reading_ = sample.value;
      since_bad_ = 0s;
      sample.value.reset();
    } else if (bad_reading_ && (since_bad_ += sample.gap.value_or(kWarningLasts)) >= kWarningLasts) {
      bad_reading_.reset();
    }
    return sample;
  }

  std::optional<double> bad_reading() const { return bad_reading_; }

 private:
  /// After the last bad reading, so that a loose wire does not fill the log.
  static constexpr Duration kWarningLasts = 2s;

  Interval valid_;
  std::optional<double> bad_reading_;
  Duration since_bad_{};
};

}  // namespace device
}  // namespace io2mqtt

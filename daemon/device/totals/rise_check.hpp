#pragma once

#include <optional>

#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

/// Judges the rises of a total that the device keeps. One far beyond its usual steps may be a false reading, and is
/// believed only once it has lasted. Levels are the device's numbers, before any scale.
class RiseCheck {
 public:
  /// How long such a reading must last. It must also be read twice.
  static constexpr Duration kMustLast = 3s;

  /// `smallest_step` is 1 for a whole number, and 0 for a floating one.
  explicit RiseCheck(double smallest_step = 0) : smallest_step_(smallest_step) {}

  enum class Verdict : uint8_t {
    counted,
    held,
    jumped,  ///< It has lasted, and is too large to have been counted.
  };

  struct Gap {
    std::optional<Duration> length;  ///< Since the reading before. Nothing for the first one after a start.
    Duration usual;
  };

  /// For a fresh reading above the last that was believed.
  Verdict judge(double believed, double level, Gap gap);
  /// For any other fresh reading.
  void forget() { held_.reset(); }
  bool is_holding() const { return held_.has_value(); }
  /// Whether a lower reading shows that the last large rise was false after all: it is back where it was before.
  bool undoes_last_rise(double believed, double level) const;

 private:
  struct Held {
    double level = 0;         ///< The last that was read.
    double largest_step = 0;  ///< With the rise that began the hold.
    double counted_step = 0;  ///< The largest that is usual from now on, if the level proves true.
    Duration lasted{};
    std::optional<Duration> age;  ///< Of the reading that was believed last.
    bool is_jump = false;
  };

  Verdict believe(double believed, double level, Verdict verdict);

  double smallest_step_;
  double usual_step_ = 0;  ///< The largest that was counted in a usual gap. 0: not known yet.
  std::optional<double> before_large_rise_;
  std::optional<Held> held_;
};

}  // namespace device
}  // namespace io2mqtt

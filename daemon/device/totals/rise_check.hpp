#pragma once

#include <optional>

#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

/// Judges the rises of a total that the device keeps. One far beyond its usual step may be a false reading, and is
/// believed only once it has lasted. Levels are the device's numbers, before any scale.
class RiseCheck {
 public:
  /// How long such a reading must last. It must also be read twice.
  static constexpr Duration kMustLast = 3s;

  explicit RiseCheck(bool is_whole_number = false) : is_whole_number_(is_whole_number) {}

  enum class Verdict : uint8_t {
    counted,
    held,
    jumped,  ///< It has lasted, and is too large to have been counted.
  };

  /// Since the reading before.
  struct Gap {
    std::optional<double> polls;  ///< How many would have fitted into it. Nothing after a start or a null.
    Duration seen{};              ///< How much of it the device was there for.
  };

  /// For a fresh reading above the last that was believed.
  Verdict judge(double believed, double level, Gap gap);
  /// For any other fresh reading.
  void forget() { held_.reset(); }
  /// After a reset it may be another meter, or the steps were learnt from false readings.
  void forget_steps() { usual_step_ = 0; }
  bool is_holding() const { return held_.has_value(); }

 private:
  struct Held {
    double level = 0;  ///< The last that was read.
    double rise = 0;   ///< That began the hold.
    double step = 0;   ///< The largest in one poll, from that rise on.
    Duration lasted{};
    std::optional<double> polls;  ///< Since the last reading that was believed.
    bool is_jump = false;
  };

  bool is_jump(double believed, double step) const;

  bool is_whole_number_;
  double usual_step_ = 0;  ///< The most that it is known to count in one poll. 0: not known yet.
  std::optional<Held> held_;
};

}  // namespace device
}  // namespace io2mqtt

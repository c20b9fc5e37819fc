#pragma once

#include <memory>
#include <vector>

#include "device/module.hpp"

namespace io2mqtt {
inline namespace device {

inline constexpr Seconds kTrendStep = 5s;
inline constexpr Seconds kTrendLength = 5min;

/// A module's analog values over the last minutes, for a plot. Values that stand still take no room.
class Trend {
 public:
  /// It holds until the next begins.
  struct Sample {
    TimePoint from;
    std::vector<double> values;  ///< In the order of points(), and NaN for null. Empty while the module was offline.
  };

  /// To be called every kTrendStep.
  void add(const ModuleSnapshot& snapshot, TimePoint now);

  std::vector<std::string> points() const;
  /// Oldest first.
  const std::vector<Sample>& samples() const { return samples_; }

 private:
  std::shared_ptr<const Layout> layout_;
  std::vector<Sample> samples_;
};

}  // namespace device
}  // namespace io2mqtt

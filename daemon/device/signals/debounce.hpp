#pragma once

#include <optional>

#include "device/signals/sample.hpp"

namespace io2mqtt {
inline namespace device {

/// Lets an input's new level count only once it has lasted. The first reading after a start, an outage or a null counts
/// at once, since the level before it is out of date.
class Debounce {
 public:
  explicit Debounce(Duration length) : length_(length) {}

  /// Gives the sample with the level that counts, and that level's edges.
  Sample take(const Sample& sample);

 private:
  Duration length_;
  std::optional<bool> level_;       ///< It stays during a null, so that the edge across it is known.
  std::optional<Duration> lasted_;  ///< How long the other level has been seen.
  bool was_null_ = true;
};

}  // namespace device
}  // namespace io2mqtt

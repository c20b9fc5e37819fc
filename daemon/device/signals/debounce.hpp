#pragma once

#include <optional>

#include "device/signals/sample.hpp"

namespace io2mqtt {
inline namespace device {

/// Lets an input's new level count only once it has lasted. Only the very first reading counts at once.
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
  bool began_unseen_ = false;  ///< That level was first read after an outage or a null.
};

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <cstdint>
#include <optional>

#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

/// How fast an input counts.
struct PulseRate {
  double recent_hz = 0;   ///< Over the last few seconds.
  double usual_hz = 0;    ///< Over the last week.
  double observed_s = 0;  ///< How much time stands behind them, up to that week.
  bool operator==(const PulseRate&) const = default;
};

/// All that a counter needs to go on after a restart. `total` and `base` always belong to the same reading.
struct CounterMemory {
  std::optional<uint64_t> total;    ///< In pulses. Nothing: lost with a damaged store, and not set since.
  double fraction = 0;              ///< Of a pulse: what is left over when a dial's value is not a whole count.
  std::optional<uint64_t> base;     ///< The raw value that the next reading is measured from.
  std::optional<uint64_t> written;  ///< A raw value that was written, and not yet seen.
  PulseRate rate;
  /// When `base` was read. The steady clock runs on across a restart of the gateway, but not across a boot.
  TimePoint read_at;
  WallTime read_on;                   ///< The same moment on the wall clock. Its epoch: not known.
  std::optional<uint64_t> ruled_out;  ///< A reading that is not believed, and that the counter still showed.
  std::optional<uint64_t> former;     ///< The base before the last step, if that step may have been a false reading.
  uint64_t since_former = 0;          ///< What that step added.
  uint64_t place = 0;                 ///< As counter_place() gives it. 0: not known.
  bool operator==(const CounterMemory&) const = default;
};

}  // namespace device
}  // namespace io2mqtt

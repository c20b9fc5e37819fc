#pragma once

#include <cstdint>
#include <optional>

#include "util/time.hpp"

namespace io2mqtt::inline device {

/// All that a counter needs to go on after a restart. `total` and `base` always belong to the same reading.
struct CounterMemory {
  std::optional<uint64_t> total;    ///< In pulses. Nothing: lost with a damaged store, and not set since.
  double fraction = 0;              ///< Of a pulse: what is left over when a dial's value is not a whole count.
  std::optional<uint64_t> base;     ///< The raw value that the next reading is measured from.
  std::optional<uint64_t> written;  ///< A raw value that was written, and not yet seen.
  double rate_hz = 0;
  /// When `base` was read. The steady clock runs on across a restart of the gateway, and is never stepped.
  TimePoint read_at;
  bool operator==(const CounterMemory&) const = default;
};

}  // namespace io2mqtt::inline device

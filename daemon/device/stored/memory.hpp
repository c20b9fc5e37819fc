#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "device/stored/counter_memory.hpp"

namespace io2mqtt {
inline namespace device {

/// A pulse that was begun, and not yet cleaned up after.
struct PulseMemory {
  uint16_t old_pulse_ms = 0;  ///< The relay's own setting, to put back.
  uint16_t pulse_ms = 0;
  bool owes_off = true;  ///< False while a relay that was on already has not been pulsed yet.
  WallTime started;
  bool operator==(const PulseMemory&) const = default;
};

/// What tells, after a restart, that a point of the kind total reads lower than it did.
struct MeterMemory {
  int64_t coding = 0;  ///< Stands for the point's address and type. With another, `highest` means nothing.
  double highest = 0;  ///< The last reading that was published, before the point's scale and offset.
  double lower_s = 0;  ///< How long the device has been seen to give a lower one.
  bool operator==(const MeterMemory&) const = default;
};

/// What is kept about a module across restarts. Maps go by point name.
struct ModuleMemory {
  std::string model;
  uint32_t serial_number = 0;
  std::map<std::string, CounterMemory> counters;
  std::map<std::string, PulseMemory> pulses;
  std::map<std::string, std::string> relays;  ///< Short texts about relays, which only polling/ reads.
  /// Not empty: an earlier store was damaged, so a counter that has no entry here had a total that is now unknown.
  std::string totals_lost;
  std::map<std::string, MeterMemory> meters{};
  /// For another module than the last: its raw counts have nothing to do with the old ones, and the totals go on.
  void forget_raw_counts() {
    for (auto& [point, counter] : counters)
      counter = {.total = counter.total, .fraction = counter.fraction, .rate = counter.rate};
  }

  bool operator==(const ModuleMemory&) const = default;
};

enum class Urgency : uint8_t {
  batched,  ///< On disk within `save_s`.
  soon,     ///< On disk within a second.
};

}  // namespace device
}  // namespace io2mqtt

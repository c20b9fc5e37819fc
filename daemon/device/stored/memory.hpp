#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "device/stored/counter_memory.hpp"
#include "device/stored/relay_row.hpp"

namespace io2mqtt {
inline namespace device {

/// What tells, after a restart, that a point of the kind total reads lower than it did.
struct MeterMemory {
  int64_t coding = 0;  ///< As meter_coding() gives it. With another, `highest` means nothing.
  double highest = 0;  ///< The last reading that was published, before the point's scale and offset.
  double lower_s = 0;  ///< How long the device has been seen to give a lower one.
  bool operator==(const MeterMemory&) const = default;
};

/// What a `threshold` or a `missing` needs to go on after a restart.
struct AlarmMemory {
  uint64_t formula = 0;  ///< As formula_hash() gives it. With another, the rest means nothing.
  bool is_on = false;
  Millis lasted{0};  ///< How long its cause has been seen, while it is still off.
  bool operator==(const AlarmMemory&) const = default;
};

/// The device that a module's rows are of.
struct DeviceId {
  std::string address;  ///< As device_address() gives it. Empty: not known.
  std::string model;    ///< Empty: no device has answered yet.
  uint32_t serial_number = 0;
  bool operator==(const DeviceId&) const = default;
};

/// What is kept about a module across restarts. Maps go by point name.
struct ModuleMemory {
  DeviceId device;
  std::map<std::string, CounterMemory> counters;
  std::map<std::string, MeterMemory> meters;
  std::map<std::string, RelayRow> relays;
  std::map<std::string, AlarmMemory> alarms;

  // Of the whole store.
  /// Not empty: an earlier store was damaged, so a counter that has no entry here had a total that is now unknown.
  std::string totals_lost;
  /// The file could not be read yet. When it can, an empty row of a relay stands for a command that came meanwhile.
  bool is_unread = false;

  bool operator==(const ModuleMemory&) const = default;
};

enum class Urgency : uint8_t {
  batched,  ///< On disk within `save_s`.
  soon,     ///< On disk within a second.
};

}  // namespace device
}  // namespace io2mqtt

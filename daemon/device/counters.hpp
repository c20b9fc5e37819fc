#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "device/memory.hpp"
#include "util/time.hpp"

namespace io2mqtt {

struct CounterSpec {
  std::string name;
  int bits = 16;  ///< 16, 32 or 64.
  double max_hz = 10000;
};

struct CounterSample {
  std::optional<uint64_t> raw;  ///< Nothing: it could not be read.
  bool clears = false;          ///< Reading it has set it to 0.
};

/// What one reading meant for one counter.
struct CounterStep {
  uint64_t pulses = 0;     ///< Since the last reading. 0 for a first one.
  bool restarted = false;  ///< Worth a counter_reset event.
};

struct Total {
  uint64_t pulses = 0;
  double fraction = 0;
};

/// Turns one module's raw counters into totals. Indexes are those of the specs.
class Counters {
 public:
  /// Starts after a break, from what was kept.
  Counters(std::vector<CounterSpec> specs, const ModuleMemory& memory);

  /// Takes every poll's reading. The steps are valid until the next call. Allocates nothing.
  std::span<const CounterStep> update(std::span<const CounterSample> samples, Instant now);
  /// A failed poll or a reconnect.
  void note_break();
  /// The module has another serial number: the next reading is a new base.
  void note_replaced();
  /// `raw` is about to be written to the counter's register. The write may be applied late, or never.
  void note_raw_write(size_t index, uint64_t raw);
  void set_total(size_t index, Total total);

  /// Nothing: not read in the last update, or lost.
  std::optional<Total> total(size_t index) const;
  /// The total went with a damaged store, and has not been set since.
  bool is_lost(size_t index) const;

  /// How soon what changed since the last save() must be kept, or nothing if nothing did.
  std::optional<Urgency> unsaved() const;
  /// Leaves the entries of other counters as they are.
  void save(ModuleMemory& memory);
};

}  // namespace io2mqtt

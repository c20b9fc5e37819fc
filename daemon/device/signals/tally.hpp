#pragma once

#include <optional>

#include "device/profile/signal_keys.hpp"
#include "device/signals/sample.hpp"
#include "device/stored/memory.hpp"

namespace io2mqtt {
inline namespace device {

/// The `hours` or the `starts` of a point that is on or off. It is stored as a counter, whose pulses are milliseconds
/// or starts, and whose base is the last level.
class Tally {
 public:
  /// Without a row it begins at 0, unless the store has lost its totals.
  Tally(Formula::Type type, const CounterMemory* stored, bool are_totals_lost);

  bool counts_time() const { return counts_time_; }
  void take(const Sample& sample);
  /// In hours or in starts. Nothing: it went with a damaged store, and has not been set since.
  std::optional<double> total() const;
  void set_total(double total);

  /// How soon what changed since the last save() must be kept, or nothing if nothing did.
  std::optional<Urgency> unsaved() const { return unsaved_; }
  /// Nothing while the total is not known.
  std::optional<CounterMemory> save();

 private:
  double steps_in_a_unit() const;

  bool counts_time_;
  std::optional<uint64_t> steps_;
  Duration part_step_{};       ///< Less than a millisecond.
  std::optional<bool> level_;  ///< As last read.
  bool was_null_ = true;
  std::optional<Urgency> unsaved_;
};

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <cstdint>
#include <optional>

#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

/// A point that has gone unread for this much longer than its pace was in an outage.
inline constexpr Duration kLateAfter = 5s;

/// One reading of a point, as the filters of this folder see it. None of them has a clock: they add up the gaps.
struct Sample {
  std::optional<double> value;  ///< In published units. On is 1 and off is 0. Nothing is null.
  /// The time since the reading before. Nothing after a start or an outage, when what came between is not known.
  std::optional<Duration> gap;
  /// Of a counter or a total: what it has counted during the gap. Nothing after a reset or a jump, or while in doubt.
  std::optional<double> counted{};
  // Of a point that is on or off: its edges since the reading before, by the module's counters where it has them.
  uint64_t rises = 0;
  uint64_t falls = 0;
  bool are_edges_late = false;  ///< They may be long past.
  bool is_pending = false;      ///< It is null only because it has yet to be measured or believed.

  std::optional<bool> level() const { return value ? std::optional(*value != 0) : std::nullopt; }
};

}  // namespace device
}  // namespace io2mqtt

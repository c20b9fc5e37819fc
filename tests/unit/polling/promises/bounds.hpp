#pragma once

#include "polling/model/history.hpp"

namespace io2mqtt::polling::model {

// The figures that the promises rest on, each stated here once.

/// Leaves the end of a pulse to a module whose timer is a little slow.
inline constexpr Millis kModulePulseMargin = 50ms;
/// While an ON is in doubt, the relay is read this often.
inline constexpr Millis kLookForLateOn = 200ms;
/// What the store is given as urgent is on disk within this, if the disk works.
inline constexpr Millis kSavedWithin = 1000ms;
/// A write waits for a neighbour's pulse that is about to end: for the time to read the register and write it back,
/// and a twentieth of the longest pulse that is drawn.
inline constexpr Millis kNeighbourWait = 400ms;
/// A counter's reading of 0 after a break may be held back this long, in case its old count comes back.
inline constexpr Millis kCounterDoubt = 5500ms;

/// How late the gateway may be, given what misbehaved in a run. Each bound is of one form: the work is done once the
/// gateway has had so much time in one piece, outside of all hindrances and of the time to recover from each.
class Bounds {
 public:
  explicit Bounds(const History& history);

  /// By when an OFF that is due then has reached its relay. Modules that join a link after `ignores_joins_from` are no
  /// excuse.
  TimePoint off_by(TimePoint due, TimePoint ignores_joins_from = kNever) const;
  /// By when a poll has read and published what a device has held since then.
  TimePoint seen_by(TimePoint since) const;
  /// Whether the link had nothing to recover from in that time.
  bool is_healthy(Span span) const;
  /// The same, but for one read that was lost.
  bool has_only_lost_a_read(Span span) const;
  bool does_disk_work(Span span) const;
  bool is_store_unread(TimePoint time) const;
  /// When the gateway ended without having saved what it did at that time, or kNever.
  TimePoint lost_at(TimePoint change) const;

  /// How long a write that was sent and not confirmed may still be carried out, as the gateway counts it.
  Duration doubt() const;
  /// The longest turn when nothing is wrong.
  Duration turn() const;

 private:
  Duration listening() const;
  Duration poll_round() const;
  Duration recovery_for_offs(const Hindrance& hindrance, Duration lasted) const;
  Duration recovery_for_polls(const Hindrance& hindrance, Duration lasted) const;

  const History& history_;
  size_t modules_ = 1;  ///< The most that were on the link at once.
  size_t guarded_ = 0;  ///< The most relays of a module that had guards.
  // The hindrances with their recovery, by their beginning.
  std::vector<Hindrance> for_offs_;
  std::vector<Hindrance> for_polls_;
  std::vector<Hindrance> for_disk_;
};

}  // namespace io2mqtt::polling::model

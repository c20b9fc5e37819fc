#pragma once

#include "device/module_spec.hpp"
#include "device/registers.hpp"
#include "util/backoff.hpp"

namespace io2mqtt {

/// When one module is to be read next, and how much of it. It has no clock of its own.
class Schedule {
 public:
  /// Polls fall on one of 25 instants of the period, chosen by `slot`: threads that wake together cost less than
  /// threads that each wake alone.
  Schedule(Timing timing, unsigned slot);

  TimePoint due() const { return due_; }
  /// Whether state and settings are to be published even if nothing changed.
  bool refresh_due(TimePoint now) const { return now >= refresh_at_; }
  /// Points that the device refused are asked for again more often than settings are.
  ReadExtent extent(TimePoint now, bool any_refused) const;

  void answered(TimePoint now, ReadExtent extent, bool refreshed);
  /// A module that is online is tried again soon, one that is offline at growing intervals.
  void failed(TimePoint now, bool online);
  void retry_by(TimePoint time) { due_ = std::min(due_, time); }
  /// Everything is to be read and published at once.
  void restart(TimePoint now);

 private:
  TimePoint slot_after(TimePoint time) const;

  Timing timing_;
  Duration phase_;
  TimePoint due_;
  TimePoint poll_at_ = TimePoint::min();
  TimePoint refresh_at_;
  TimePoint all_read_at_;
  Backoff probes_{500ms, 15s};
};

}  // namespace io2mqtt

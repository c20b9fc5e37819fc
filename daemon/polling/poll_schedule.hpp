#pragma once

#include <boost/container/small_vector.hpp>
#include <optional>
#include <span>

#include "device/profile/module_spec.hpp"
#include "device/values/registers.hpp"
#include "util/backoff.hpp"

namespace io2mqtt::polling {

/// When one module is to be polled next, and for what.
class PollSchedule {
 public:
  /// Modules with the same `group` poll at the same instants, which costs less than waking for each. Groups that count
  /// up from 0 are spread evenly over the period, however many there are.
  PollSchedule(Timing timing, unsigned group, uint32_t seed);

  /// Takes the paces of a module's points. One that has nothing to read is left out, unless all are such.
  void set_paces(const RegisterMap& map);

  struct Poll {
    ReadExtent extent = ReadExtent::poll;
    size_t pace = 0;
    bool refresh = false;  ///< State and settings are published even if nothing changed.
    bool retry = false;    ///< A read that keeps failing is tried again.
  };

  TimePoint due() const { return due_; }
  /// Points that the device refused are asked for again more often than settings are.
  Poll next(TimePoint now, bool any_refused, bool any_failing) const;

  void answered(TimePoint now, const Poll& poll, bool any_failing);
  /// A module that is online is tried again soon, one that is offline at growing intervals.
  void failed(TimePoint now, bool online);
  void set_due(TimePoint time) { due_ = time; }
  /// Everything is to be read and published at once.
  void restart(TimePoint now) { due_ = refresh_at_ = now; }

 private:
  struct Pace {
    Duration period;
    TimePoint due;
  };

  TimePoint instant_after(TimePoint time, Duration period) const;

  Millis period_;
  Seconds refresh_;
  unsigned phase_;
  boost::container::small_vector<Pace, 1> paces_;
  TimePoint due_;
  TimePoint refresh_at_;
  TimePoint all_read_at_;
  TimePoint retry_at_ = TimePoint::max();
  Backoff probes_;
  Millis retry_wait_{0};
};

}  // namespace io2mqtt::polling

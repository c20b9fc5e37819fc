#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "device/profile/profile.hpp"
#include "device/stored/memory.hpp"
#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

struct CounterCase;

struct CounterSample {
  std::optional<uint64_t> raw;  ///< Nothing: it was not read in this poll.
  bool clears = false;          ///< Reading it has set it to 0.
  bool stands = false;          ///< It was not read, but its last reading may still be published.
};

/// What one reading meant for one counter.
struct CounterStep {
  uint64_t pulses = 0;                  ///< 0 for a first reading.
  bool restarted = false;               ///< Worth a counter_reset event.
  std::optional<uint64_t> alternative;  ///< The step is uncertain: another explanation would have added this.
  Duration age{};                       ///< How long ago the first of the pulses may have come.
};

struct Total {
  uint64_t pulses = 0;
  double fraction = 0;
};

/// Turns one module's raw counters into totals. Indexes are those of the points that it was given.
class Counters {
 public:
  /// Starts after a break, from what was kept. A counter that has a total and no base goes on from its next reading.
  /// The points must outlive it, and the memory must have been reconciled with them.
  Counters(std::span<const Point* const> points, const ModuleMemory& memory);

  /// Takes a poll's readings. The steps are valid until the thread's next call on any module.
  std::span<const CounterStep> update(std::span<const CounterSample> samples, Instant now);
  /// Takes a poll whose readings are all the same as the last. False if it needs update() even so.
  bool skip(TimePoint now);
  /// A failed poll or a reconnect.
  void note_break();
  /// `raw` is going to be written to the counter's register. That is saved, but has no bearing on readings yet.
  void plan_raw_write(size_t index, uint64_t raw);
  /// The planned write has left. It may be applied late, or never.
  void note_raw_write(size_t index);
  /// The write that was planned last will never be applied, whether or not it has left.
  void withdraw_raw_write(size_t index);
  void set_total(size_t index, Total total);

  /// Nothing: it cannot be read, or is lost.
  std::optional<Total> total(size_t index) const;
  /// The total went with a damaged store, and has not been set since.
  bool is_lost(size_t index) const { return counters_[index].is_lost; }
  /// The last poll's reading was believed, so the total holds all that it has counted.
  bool is_current(size_t index) const { return counters_[index].is_current; }
  /// The counter shows a reading that cannot be true, and its total stands still.
  bool shows_false_reading(size_t index) const { return counters_[index].shows_false; }

  /// How soon what changed since the last save() must be kept, or nothing if nothing did.
  std::optional<Urgency> unsaved() const { return unsaved_; }
  /// Leaves the entries of other counters as they are.
  void save(ModuleMemory& memory);

 private:
  /// A reading that is not believed yet, and those that have followed from it.
  struct Suspect {
    uint64_t raw = 0;     ///< The last of them.
    uint64_t pulses = 0;  ///< What they add if they prove true.
    bool is_restart = false;
    bool has_risen = false;
    std::optional<TimePoint> since;  ///< Nothing: it comes from the store, and has not been read in this run.
    TimePoint seen_at;
  };

  /// What few counters need at any one time. It is kept apart, since a gateway may have 160,000 counters.
  struct Pending {
    std::optional<uint64_t> planned;
    std::optional<uint64_t> written;
    std::optional<uint64_t> written_earlier;
    std::optional<TimePoint> written_since;
    std::optional<Suspect> suspect;
    std::optional<uint64_t> former;
    uint64_t since_former = 0;
    bool may_withdraw = false;  ///< `written` is the write that was planned last.
  };

  struct Counter {
    const Point* point = nullptr;
    uint64_t total = 0;
    double fraction = 0;
    uint64_t base = 0;
    PulseRate rate;
    TimePoint read_at;  ///< Of `base`, as is `read_on`.
    WallTime read_on;
    std::unique_ptr<Pending> pending;
    float restart_chance = 0.5;  ///< That the module has restarted since `base` was read. 0 without a break.
    float since_urgent = 0;      ///< Pulses since the last save that was not batched.
    uint16_t group = 0;          ///< Bases that were stored at different times are weighed apart.
    uint8_t bits = 16;
    bool has_total : 1 = false;
    bool has_base : 1 = false;
    bool is_lost : 1 = false;
    bool is_readable : 1 = false;
    bool is_current : 1 = false;       ///< The last poll gave its base.
    bool is_resumed : 1 = true;        ///< Its base is from an earlier run.
    bool is_first_total : 1 = false;   ///< Its total began with its base.
    bool may_be_starting : 1 = false;  ///< Its first reading was 0, which a starting module shows before its count.
    bool waits_at_zero : 1 = false;    ///< The same, where it had a count before the break.
    bool shows_false : 1 = false;

    uint64_t highest() const { return ~uint64_t{0} >> (64 - bits); }
    uint64_t distance(uint64_t from, uint64_t to) const { return (to - from) & highest(); }
    Pending& make_pending();
  };

  class Poll;

  std::span<const CounterStep> decide(std::span<const CounterSample> samples, Instant now);
  void need_save(Urgency urgency) { unsaved_ = std::max(unsaved_.value_or(urgency), urgency); }

  std::vector<Counter> counters_;
  TimePoint updated_at_;
  TimePoint polled_at_;       ///< The same, or the last skip() since.
  TimePoint break_ended_at_;  ///< The first reading after the last break.
  Duration last_gap_{};       ///< Between the last two polls, unless a break lay between them.
  std::optional<Urgency> unsaved_;
  bool is_in_break_ = true;
  bool may_skip_ = false;
};

}  // namespace device
}  // namespace io2mqtt

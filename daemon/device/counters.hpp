#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "device/memory.hpp"
#include "util/time.hpp"

namespace io2mqtt::inline device {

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
  /// Starts after a break, from what was kept. A counter that has a total and no base goes on from its next reading.
  Counters(std::vector<CounterSpec> specs, const ModuleMemory& memory);

  /// Takes every poll's reading. The steps are valid until the next call. Allocates nothing.
  std::span<const CounterStep> update(std::span<const CounterSample> samples, Instant now);
  /// Takes a reading that is the same as the last, without touching each counter. False if it needs update() even so.
  bool repeat(TimePoint now);
  /// A failed poll or a reconnect.
  void note_break();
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

 private:
  enum class Verdict : uint8_t {
    unread,
    new_base,
    advanced,   ///< From the base, perhaps through a wrap.
    rewritten,  ///< From a raw value that was written.
    held,       ///< A 0 that the old count may yet follow.
    restarted,
  };

  struct Counter {
    CounterSpec spec;
    CounterMemory kept;
    bool lost = false;
    bool interrupted = true;  ///< A poll failed, or the gateway or the link started, since the last reading.
    bool resumed = true;      ///< `kept.read_at` is from an earlier run.
    double observed_s = 0;    ///< How much time stands behind the rate.
    double last_gap_s = 0;
    std::optional<TimePoint> zero_since;
    std::optional<TimePoint> written_since;
    std::optional<uint64_t> written_earlier;
    std::optional<TimePoint> zero_base_until;  ///< A new base of 0 may be that of a module that is starting.
    uint64_t doubted = 0;                      ///< Pulses to add if another counter's held 0 proves to be a restart.
    uint64_t since_urgent = 0;                 ///< Pulses since the last save that was not batched.

    // Of the update in hand.
    Verdict verdict = Verdict::unread;
    uint64_t pulses = 0;
    double gap_s = 0;
    bool after_break = true;

    uint64_t mask() const;
    double break_seconds() const;
    double expected() const;
    std::optional<uint64_t> distance(uint64_t from, uint64_t raw) const;
    bool may_have_restarted(uint64_t raw) const;
    void judge(const CounterSample& sample, TimePoint now);
    void track_rate();
  };

  CounterStep settle(Counter& counter, const CounterSample& sample, bool module_restarted, bool in_doubt,
                     TimePoint now);
  void catch_up();
  void need_save(Urgency urgency);

  std::vector<Counter> counters_;
  std::vector<CounterStep> steps_;
  std::optional<Urgency> unsaved_;
  double longest_repeat_s_ = 0;  ///< 0 while any counter has something to settle.
  TimePoint read_at_;            ///< Of the last reading, repeats included.
  double repeat_gap_s_ = 0;      ///< Not 0: there were repeats that the counters do not know of yet.
};

}  // namespace io2mqtt::inline device

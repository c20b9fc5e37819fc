#pragma once

#include <memory>
#include <string>
#include <vector>

#include "device/event.hpp"
#include "device/module.hpp"
#include "device/signals/signals.hpp"
#include "device/totals/counters.hpp"
#include "device/totals/meters.hpp"
#include "device/values/registers.hpp"

namespace io2mqtt {
inline namespace device {

/// Turns one module's registers into values, totals and events, and tells what is worth publishing.
class Tracker {
 public:
  /// A reading is null where there is nothing new to publish.
  struct Changes {
    std::shared_ptr<const Reading> state;
    std::shared_ptr<const Reading> settings;
    std::vector<Event> events;
    bool warnings_may_differ = false;
  };

  /// The memory must have been reconciled with the layout. `poll` is the module's pace, and `request_cost` that of
  /// ReadLimits.
  Tracker(std::shared_ptr<const Layout> layout, const ModuleMemory& memory, Duration poll,
          size_t request_cost = ReadLimits::kFreeBytes);

  const Layout& layout() const { return *layout_; }
  Registers& registers() { return registers_; }
  const Registers& registers() const { return registers_; }
  Counters& counters() { return counters_; }
  /// How soon what changed since the last save() must be kept, or nothing if nothing did.
  std::optional<Urgency> unsaved() const;
  /// Touches only the rows of totals and alarms.
  void save(ModuleMemory& memory);

  /// After the registers were filled. With `publish_all`, both readings come even if nothing changed.
  /// Allocates nothing when there is no news.
  Changes digest(Instant now, bool publish_all);
  /// After a fill that failed part of the way: pulses that did arrive, and may have been cleared by it, still count.
  void digest_failure(Instant now);
  /// After this block was read by itself. The points outside it stay as they were published, unless they are derived.
  Changes digest_read_back(Block block, Instant now);
  /// The module has gone offline, so nothing is worked out across the time until its next reading.
  void note_outage();
  /// Whether reading the block may clear a counter.
  bool is_cleared_by(Block block) const;
  /// A reply that came after its request was given up. Only what that request cleared is taken from it.
  void digest_late_reply(Block block, std::span<const uint16_t> words, Instant now);

  /// These settings are published with these values, whatever the module holds for the time being.
  Changes show_settings_as(std::vector<std::pair<size_t, Value>> values, WallTime time);

  /// The values of the points that rules keep. Before the first poll there is no state to publish.
  Changes set_rule_values(std::vector<std::pair<size_t, Value>> values, WallTime time);

  /// As last read, in published units.
  Value value(size_t point) const;
  /// Each number that is read, before its scale and all that follows it. A counter gives the pulses of its total.
  std::vector<std::pair<std::string, Value>> unscaled_numbers() const;
  /// The counter that has the point's registers: the point itself, or the total that rests on a raw value.
  std::optional<size_t> counter_point_at(size_t point) const;
  /// The words are going to be written to a point that has a counter's registers. What save() gives must be on disk
  /// before the write, and one of the next two must follow.
  void plan_raw_write(size_t point, std::span<const uint16_t> words);
  /// The planned write has left. Call it before the next reading.
  void note_raw_write(size_t point);
  /// The planned write was refused or never sent, so the pulses that follow count in full.
  void withdraw_raw_write(size_t point);
  Changes set_total(size_t point, Total total, Instant now);
  /// What the user should know about points that are null or may lose pulses.
  std::vector<std::string> warnings(const std::string& totals_lost) const;

 private:
  struct Counter {
    uint32_t point = 0;
    std::optional<uint32_t> clear_flag;
    uint32_t told = 0;    ///< Edges that were told from the input's level while the counter could not be used.
    uint64_t pulses = 0;  ///< Not yet told in an event.
    bool is_late = false;
    bool is_usable = false;
    bool shows_false = false;
    bool known = false;
    bool has_stepped = false;  ///< By a reset, a guess or a correction, since the last digest.
    bool has_guessed = false;
  };
  struct Input {
    uint32_t point = 0;
    std::optional<uint32_t> rises;  ///< Indexes into counted_.
    std::optional<uint32_t> falls;
    std::optional<bool> level;
    bool is_null = false;
    TimePoint read_at;  ///< While it is null: its last reading.
  };

  class SignalReadings;

  static std::vector<Counter> find_counters(const Layout& layout);
  std::vector<const Point*> counter_points() const;
  std::optional<size_t> counter_at(size_t point) const;
  Value scaled_value(size_t point) const;
  Value unscaled_number(size_t point) const;
  bool update_signals(const SignalReadings& readings, bool has_changed, Instant now, Changes& news);
  Value shown_value(size_t point) const;
  bool clears(const Counter& counter) const;
  bool count(Instant now);
  bool is_late(size_t point, Duration unread) const;
  void collect_events(Instant now, std::vector<Event>& events);
  std::shared_ptr<const Reading> renew(std::shared_ptr<const Reading>& published, WallTime time, bool always) const;

  std::shared_ptr<const Layout> layout_;
  Registers registers_;
  uint64_t digested_revision_ = 0;
  mutable std::optional<uint64_t> nothing_clears_at_;  ///< The revision at which no counter was found to clear on read.
  std::vector<Counter> counted_;
  Counters counters_;
  Meters meters_;
  std::unique_ptr<Signals> signals_;   ///< Null for most modules.
  std::vector<Event> counter_events_;  ///< Not yet given out.
  std::vector<Event> uncertain_;       ///< Each counter's last uncertain step, until its total is set.
  std::vector<Input> inputs_;
  std::shared_ptr<const Reading> state_;  ///< As last published, which is what a deadband is measured from.
  std::shared_ptr<const Reading> settings_;
  std::vector<std::pair<size_t, Value>> shown_as_;
  std::vector<std::pair<size_t, Value>> rule_values_;
  Duration poll_period_;
  TimePoint digested_at_;
  bool totals_changed_ = false;
  bool warnings_changed_ = false;
};

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "device/event.hpp"
#include "device/profile/layout.hpp"
#include "device/stored/memory.hpp"
#include "device/totals/rise_check.hpp"
#include "device/values/registers.hpp"
#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

/// One module's points of the kind total. Many meters show 0 while they start, and a consumer would take that for a
/// reset and count the whole reading again. So a reading below the last is held back until it has lasted, and
/// so is one far above it.
class Meters {
 public:
  /// The layout must outlive it, and the memory must have been reconciled with it.
  Meters(const Layout& layout, const ModuleMemory& memory, Duration poll);

  /// After a poll; `changed` says whether any register did. True if a reading is now held back, or no longer.
  bool update(const Registers& registers, bool changed, TimePoint now);
  /// A failed poll or a reconnect. A reading does not last while nobody sees it.
  void note_break();
  /// A counter_reset for each lower reading that was accepted since the last call, and a total_jump for each jump.
  void collect_events(WallTime time, std::vector<Event>& events);

  /// Before the point's scale. While a rise is held back it stands still, and while a fall is, it is null.
  Value unscaled(const Registers& registers, size_t point) const;
  /// False while a reading is held back, and until the event of a reset or a jump has been collected.
  bool counts_steadily(size_t point) const;
  bool holds_rise(size_t point) const;
  void add_warnings(std::vector<std::string>& warnings) const;

  std::optional<Urgency> unsaved() const { return unsaved_; }
  void save(ModuleMemory& memory);

 private:
  /// One that was held back and has lasted.
  struct Rise {
    double from = 0;
    double to = 0;
    TimePoint time;
    bool needs_event = false;
  };

  struct Meter {
    size_t point = 0;
    std::optional<double> highest;
    double lower_s = 0;
    std::optional<TimePoint> lower_at;  ///< When a lower reading was last seen, in this run.
    bool is_lower = false;
    bool interrupted = false;  ///< There was a poll without a reading since the last one.
    bool was_reset = false;
    bool shows_last_believed = false;  ///< A rise is held back, and `highest` was read just before it.
    std::optional<Rise> last_rise;
    std::optional<TimePoint> first_read_at;  ///< Of a total that had no stored reading.
    std::optional<TimePoint> read_at;
    RiseCheck rises;

    bool has_untold_jump() const { return last_rise && last_rise->needs_event; }
  };

  std::optional<double> level(const Registers& registers, size_t point) const;
  const Meter* find(size_t point) const;
  bool take(Meter& meter, double reading, bool is_fresh, TimePoint now);
  bool believes_rise(Meter& meter, double reading, TimePoint now);
  Duration time_seen(const Meter& meter, std::optional<TimePoint> since, TimePoint now) const;
  bool has_lasted(Meter& meter, double reading, TimePoint now);
  void need_save(Urgency urgency);

  const Layout* layout_;
  Duration poll_;
  std::vector<Meter> meters_;
  std::optional<Urgency> unsaved_;
};

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "device/event.hpp"
#include "device/profile/layout.hpp"
#include "device/signals/alarm.hpp"
#include "device/signals/button.hpp"
#include "device/signals/debounce.hpp"
#include "device/signals/range_check.hpp"
#include "device/signals/rate.hpp"
#include "device/signals/tally.hpp"

namespace io2mqtt {
inline namespace device {

/// One module's filters, joined up: it hands each reading to those that take it, and keeps what they give. These are
/// the derived points, `valid`, `debounce_ms` and `gestures`.
class Signals {
 public:
  /// The points that are read from the module.
  class Readings {
   public:
    virtual ~Readings() = default;
    /// Whether it has just been read.
    virtual bool is_fresh(size_t point) const = 0;
    /// In published units, before `valid` and `precision`. On is 1, off is 0, and any text is 1.
    virtual std::optional<double> number(size_t point) const = 0;
    /// Of a counter or total: all that it has risen by since its last reading was really counted.
    virtual bool counts_steadily(size_t point) const = 0;
    /// Of a counter or total: its reading is not believed yet, and it stands at an older one.
    virtual bool is_held_back(size_t point) const = 0;
  };

  struct Edges {
    uint64_t rises = 0;
    uint64_t falls = 0;
    bool late = false;
  };

  /// Null if the layout has no filter. It must outlive the result, and the memory must have been reconciled with it.
  static std::unique_ptr<Signals> make(const Layout& layout, const ModuleMemory& memory, Duration poll);

  Signals(const Layout& layout, const ModuleMemory& memory, Duration poll);

  /// Before update(): an input's edges since its last reading.
  void note_edges(size_t point, Edges edges);
  /// The module has gone offline.
  void note_outage();
  /// A command has set the total of a counter, or of `hours` or `starts`. update() must follow.
  void note_total(size_t point, double total);

  struct News {
    bool values = false;
    bool warnings = false;
  };
  /// After a poll or another read. Unless `has_changed`, each point reads as it did. It allocates only for events.
  News update(const Readings& readings, bool has_changed, Instant now, std::vector<Event>& events);

  /// As it is published, of a point that is derived or debounced.
  Value value(size_t point) const;
  void add_warnings(std::vector<std::string>& warnings, const std::string& totals_lost) const;

  std::optional<Urgency> unsaved() const { return unsaved_; }
  void save(ModuleMemory& memory);

 private:
  /// What a point reads, or what a filter makes of it.
  struct Channel {
    Sample sample;
    bool is_fresh = false;
  };

  /// A point that is read from the module. Its channel has the same index.
  struct Source {
    uint32_t point = 0;
    Kind kind = Kind::value;
    bool was_steady = false;  ///< At its last reading.
    bool was_set = false;
    Edges edges;                       ///< Of an input, since its last reading.
    std::optional<TimePoint> read_at;  ///< Nothing after an outage.
    Duration late_after{};             ///< A longer gap is an outage, unless the gaps before it were long too.
    Duration last_gap{};
  };

  struct Sum {
    std::vector<std::pair<uint32_t, double>> terms;  ///< A channel and its sign.
  };

  struct Stage {
    std::variant<RangeCheck, Debounce, Button, Rate, Alarm, Tally, Sum> filter;
    uint32_t point = 0;
    uint32_t in = 0;
    uint32_t out = 0;
    double to_published = 1;  ///< The factor from what the filter gives.
  };

  /// What one update() hands from stage to stage.
  struct Pass {
    Instant now;
    std::vector<Event>& events;
    bool is_change_due = false;
    News news{};
  };

  void add_stage(decltype(Stage::filter) filter, size_t point, uint32_t in);
  void add_derived(size_t index, const ModuleMemory& memory, Duration poll);
  Duration pace_of(const Point& point, Duration poll) const;
  static void read(Source& source, Channel& channel, const Readings& readings, bool has_changed, TimePoint now);

  // `in` is null if the stage's source has not just been read.
  void run(RangeCheck& check, const Stage& stage, const Sample* in, Pass& pass);
  void run(Debounce& debounce, const Stage& stage, const Sample* in, Pass& pass);
  void run(Button& button, const Stage& stage, const Sample* in, const Pass& pass) const;
  void run(Rate& rate, const Stage& stage, const Sample* in, Pass& pass);
  void run(Alarm& alarm, const Stage& stage, const Sample* in, Pass& pass);
  void run(Tally& tally, const Stage& stage, const Sample* in, Pass& pass);
  void run(const Sum& sum, const Stage& stage, const Sample* in, Pass& pass);
  void give(const Stage& stage, const Sample& sample, Pass& pass);
  void give_once_a_second(const Stage& stage, std::optional<double> value, Pass& pass);
  void add_edge_event(const Stage& stage, bool late, const Pass& pass) const;

  const Layout& layout_;
  std::vector<Source> sources_;
  std::vector<Channel> channels_;
  std::vector<Stage> stages_;                    ///< Each comes after those that feed it.
  std::vector<uint16_t> channel_of_;             ///< For each point that has channels, the last.
  TimePoint next_change_at_ = TimePoint::min();  ///< Of any rate or hours, at the earliest.
  std::optional<Urgency> unsaved_;
};

}  // namespace device
}  // namespace io2mqtt

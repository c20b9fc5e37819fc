#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "device/commands/command.hpp"
#include "polling/module_poller.hpp"

namespace io2mqtt::polling {

/// Ends the message about a write that got no answer.
inline constexpr std::string_view kNotRepeated = "; it is not repeated, so look at the state";

/// Why a write is not known to have been done.
struct WriteFailure {
  Outcome outcome = Outcome::offline;
  std::string message;

  bool may_be_written() const { return outcome == Outcome::outcome_unknown || outcome == Outcome::not_confirmed; }
};

using Written = Expected<void, WriteFailure>;

/// Writes points of one module, each once, reads them back, and keeps the account of both. The module must have been
/// identified. If another takes its place, every further call fails.
class PointWriter {
 public:
  /// No write leaves after the deadline of `limits`, or once they no longer want it.
  PointWriter(ModulePoller& poller, const modbus::Exchanger::Options& limits)
      : poller_(poller), layout_(poller.layout()), generation_(poller.generation()), limits_(limits) {}

  const Layout& layout() const { return *layout_; }
  const Point& point_at(size_t index) const { return layout_->points[index]; }
  TimePoint deadline() const { return limits_.deadline; }
  /// For a wait that the configuration asks for.
  void extend_deadline(Duration wait) { limits_.deadline += wait; }
  bool is_same_module() const { return poller_.generation() == generation_; }

  /// Reads the point afresh, for a step that rests on what it holds now. A slow device must have applied the earlier
  /// writes by then, so they are confirmed first.
  Expected<std::span<const uint16_t>, WriteFailure> read(size_t point);

  struct Change {
    size_t point = 0;
    std::vector<uint16_t> words;
    /// For a relay that the module drops by itself: after how long.
    Millis lasts{0};
  };

  /// One request, for one point or for points of one write group. Each is read back once, which also waits for a
  /// device that is busy with the write.
  Written write(std::vector<Change> changes);
  Written write_bool(size_t point, bool on, Millis lasts = 0ms);
  /// Starts the relay's timer in the device.
  Written write_pulse(size_t relay, Millis length);
  /// Reads until all that was written reads back, for at most the module's timeout.
  Written confirm();

  using Values = std::vector<std::pair<size_t, Value>>;
  /// The points that were written and have read back, with what was read.
  const Values& confirmed() const { return confirmed_; }
  /// The points that cannot be read, and whose write was acknowledged.
  const Values& sent() const { return sent_; }
  /// The points that may have been written, and did not read back.
  const std::vector<size_t>& unconfirmed() const { return unconfirmed_; }
  bool is_confirmed(size_t point) const {
    return std::ranges::count(confirmed_, point, &Values::value_type::first) > 0;
  }
  bool may_have_written(size_t point) const { return std::ranges::count(unconfirmed_, point) > 0; }
  /// Whether any write may have reached the module.
  bool sent_any() const { return sent_any_; }
  /// When the last write that may have reached the module was acknowledged or given up.
  Instant written_at() const { return written_at_; }

 private:
  struct Expectation {
    size_t point = 0;
    Value value;
    std::vector<uint16_t> words;
    Millis lasts{0};
    TimePoint sent;
    TimePoint give_up;
    std::optional<modbus::Error> fault;  ///< The exception that the write got, which does not say whether it was done.
    bool seen_otherwise = false;         ///< A read showed another value at a time when it should not have.
    unsigned failed_reads = 0;
    std::string read_error;  ///< Of the last read, if that failed.
  };

  Expected<std::vector<uint16_t>, WriteFailure> compose(Block block, const std::vector<size_t>& members,
                                                        const std::vector<Change>& changes);
  Written send(modbus::WriteRequest request, std::vector<Expectation> expectations);
  void read_back(size_t first);
  bool is_met(Expectation& expected, TimePoint now) const;
  WriteFailure failure_of(const Expectation& expected) const;

  ModulePoller& poller_;
  std::shared_ptr<const Layout> layout_;
  uint32_t generation_;
  modbus::Exchanger::Options limits_;
  std::vector<Expectation> expected_;
  Values confirmed_;
  Values sent_;
  std::vector<size_t> unconfirmed_;
  Instant written_at_;
  bool sent_any_ = false;
};

}  // namespace io2mqtt::polling

#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "polling/jobs/progress.hpp"
#include "polling/module/linked_module.hpp"

namespace io2mqtt::polling {

using relay::WriteState;

/// A new value for one point.
struct Change {
  size_t point = 0;
  std::vector<uint16_t> words;
  Millis lasts{0};  ///< For a relay that the module drops by itself: after how long.
  /// Is told what becomes of it, unless it does not leave or is refused at once.
  std::function<void(WriteState)> told{};
};

/// A write request, and the changes that it makes.
struct Write {
  modbus::WriteRequest request;
  std::vector<Change> changes;
  bool reads_back = true;
  /// After this it would undo the end of a neighbour's pulse, and has to be composed anew.
  TimePoint holds_until = TimePoint::max();
  std::vector<size_t> kept_on{};  ///< The relays that it writes back as on.
};

/// After a read that failed: the wait before it is asked again, or the failure. `what` could not be read.
Setback after_failed_read(const LinkedModule& module, std::string_view what, const Trouble& trouble);

/// Makes one job's reads and writes, reads each write back, and keeps the account of both. The module must have been
/// identified. Another can take its place only during a request. That request then fails, and so does every further
/// call.
class PointWriter {
 public:
  /// No write leaves after the deadline, or once `still_wanted` says no.
  explicit PointWriter(LinkedModule& module, TimePoint deadline = TimePoint::max(),
                       std::function<bool()> still_wanted = {});

  LinkedModule& module() const { return module_; }
  const Layout& layout() const { return *layout_; }
  const Point& point_at(size_t index) const { return layout_->points[index]; }
  bool is_same_module() const { return module_.session.generation() == generation_; }
  TimePoint deadline() const { return deadline_; }
  /// For a wait that the configuration asks for.
  void set_deadline(TimePoint deadline) { deadline_ = deadline; }

  /// What was read before is no longer fresh.
  void begin_turn() { fresh_.clear(); }
  /// What the point holds now, for a step that rests on that. It is read unless it was in this turn, since the last
  /// write. A slow device must have applied the earlier writes by then, so they are confirmed first.
  Expected<std::span<const uint16_t>, Setback> read(size_t point);
  /// Sends it once at most, and reads it back once, which also waits for a device that is busy with it.
  Progress send(Write write);
  /// Reads until all that was written reads back, for at most the module's timeout.
  Progress confirm();
  /// Ends that with no further read.
  Progress stop_confirming();
  bool is_confirming() const { return !expected_.empty(); }
  /// Whether a write of the relay, or of its pulse time, could undo a write that is being read back.
  bool is_confirming_near(const std::string& relay) const;

  using Values = std::vector<std::pair<size_t, Value>>;
  /// The points that were written and have read back, with what was read.
  const Values& confirmed() const { return confirmed_; }
  /// The points that cannot be read, and whose write was acknowledged.
  const Values& sent() const { return sent_; }
  /// The points that may have been written, and did not read back.
  const std::vector<size_t>& unconfirmed() const { return unconfirmed_; }
  bool may_have_written(size_t point) const { return std::ranges::count(unconfirmed_, point) > 0; }

 private:
  struct Expectation {
    Change change;
    Value value;
    TimePoint sent;
    TimePoint give_up;
    std::optional<modbus::Error> fault;  ///< The exception that the write got, which does not say whether it was done.
    bool seen_otherwise = false;         ///< A read showed another value at a time when it should not have.
    unsigned failed_reads = 0;
    std::string read_error;  ///< Of the last read, if that failed.
  };

  Expected<void, Trouble> read_unless_fresh(size_t point);
  Progress fail_unsent(const Write& write, const Trouble& trouble) const;
  void expect(Change change, bool reads_back, std::optional<modbus::Error> fault);
  void tell(const Change& change, WriteState state) const;
  void read_back(size_t first);
  bool is_met(Expectation& expected, TimePoint now) const;
  Setback failure_of(const Expectation& expected) const;

  LinkedModule& module_;
  std::shared_ptr<const Layout> layout_;
  uint32_t generation_;
  TimePoint deadline_;
  std::function<bool()> still_wanted_;
  std::vector<std::optional<Block>> fresh_;  ///< Nothing stands for a whole poll.
  std::vector<Expectation> expected_;
  Millis read_back_pause_{0};
  TimePoint read_back_at_;
  Values confirmed_;
  Values sent_;
  std::vector<size_t> unconfirmed_;
};

}  // namespace io2mqtt::polling

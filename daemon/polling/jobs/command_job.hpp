#pragma once

#include <optional>
#include <set>
#include <vector>

#include "device/commands/command_check.hpp"
#include "polling/jobs/job.hpp"
#include "polling/jobs/write_plan.hpp"
#include "polling/queued_command.hpp"

namespace io2mqtt::polling {

/// Checks a command against the module as it is now, writes it, reads it back, and answers it.
class CommandJob final : public Job {
 public:
  /// Later commands have higher numbers.
  CommandJob(LinkedModule& module, QueuedCommand command, uint64_t number);

  const PointWriter* read_back() const override { return writer_ && writer_->is_confirming() ? &*writer_ : nullptr; }
  bool holds_module() const override { return phase_ != Phase::saving && !wait_.is_pause; }
  TimePoint earliest() const override;
  TimePoint deadline() const override;
  void take_turn() override;
  void review(TimePoint now) override;
  void cancel() override;

 private:
  enum class Phase : uint8_t {
    checking,
    writing,
    saving,  ///< It has ended, and waits for the disk so that its result still holds after a crash.
  };

  void note_arrival();
  Progress advance();
  Progress begin();
  Progress apply_rules();
  Progress try_connection();
  Progress write_all();
  Progress perform(const std::vector<size_t>& together);
  Progress time_motor(CheckedWrite& write);
  Expected<Write, Setback> compose(const std::vector<size_t>& together);
  Expected<std::vector<uint16_t>, Setback> words_for(const CheckedWrite& write);
  Progress set_total(const CheckedWrite& write);
  void set_auto(const CheckedWrite& write);
  std::vector<size_t> next_writes() const;
  bool may_write();
  Progress check_on(size_t relay) const;
  Progress check_can_go_on(TimePoint now) const;
  Progress check_rest(TimePoint now) const;
  TimePoint write_deadline() const { return writer_ ? writer_->deadline() : command_.deadline; }
  void note(const Progress& progress);
  void owe_failed_offs();
  void end(const Progress& progress);
  Result result() const;
  void answer();

  LinkedModule& module_;
  QueuedCommand command_;
  uint64_t number_;
  TimePoint came_;
  std::optional<PointWriter> writer_;  ///< From when the command has been checked.
  std::optional<WritePlan> plan_;
  std::vector<CheckedWrite> asked_;
  std::vector<CheckedWrite> writes_;  ///< The same, with a cover's relays in the place of the cover.
  std::vector<size_t> left_;          ///< Those of `writes_` that are still to be written, in their order.
  PointWriter::Values kept_;          ///< What was set that the gateway keeps, and not the module.
  PointWriter::Values moved_;         ///< The covers, once their motors have started.
  std::vector<std::shared_ptr<void>> planned_moves_;
  /// The relays of a STOP, and those that it takes from their control to switch them off. If it fails they are owed an
  /// OFF.
  std::set<std::string> must_go_off_;
  std::optional<Setback> failed_;
  Wait wait_;
  Phase phase_ = Phase::checking;
  bool is_in_turn_ = false;
  bool has_paused_ = false;
  bool has_sent_ = false;  ///< A write has left, or is leaving.
};

}  // namespace io2mqtt::polling

#pragma once

#include <optional>

#include "polling/jobs/job.hpp"
#include "polling/jobs/point_writer.hpp"
#include "polling/queued_command.hpp"

namespace io2mqtt::polling {

/// Does what a module's relays say is due: an OFF, or else the return of a borrowed pulse time. It runs also while the
/// module is offline, and stays in the queue for as long as anything is pending.
class RelayJob final : public Job {
 public:
  explicit RelayJob(LinkedModule& module) : Job(Rank::off, &module), module_(module) {}

  Hold hold() const override { return writer_ && writer_->is_confirming() ? Hold::writes : Hold::nothing; }
  TimePoint earliest() const override;
  void take_turn() override;
  void review(TimePoint now) override;
  void cancel() override { set_over(); }

 private:
  bool choose_relay();
  Progress begin();
  Progress switch_off(size_t relay);
  void end_try(const Progress& progress);

  LinkedModule& module_;
  std::string name_;                   ///< Of the relay in hand.
  std::optional<PointWriter> writer_;  ///< Between turns only while a write is being read back.
  TimePoint read_back_at_;
  bool was_unreachable_ = false;
};

/// Lets the module's failsafes act that are due. An OFF becomes pending. An ON is given as a command, and so heeds the
/// relay's other guards.
std::vector<QueuedCommand> begin_failsafes(LinkedModule& module);

}  // namespace io2mqtt::polling

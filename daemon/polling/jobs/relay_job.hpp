#pragma once

#include <optional>

#include "polling/jobs/job.hpp"
#include "polling/jobs/point_writer.hpp"
#include "polling/queued_command.hpp"

namespace io2mqtt::polling {

/// Does what one relay says is due: an OFF, or else the return of a borrowed pulse time. It runs also while the
/// module is offline, and stays in the queue for as long as anything is pending.
class RelayJob final : public Job {
 public:
  RelayJob(LinkedModule& module, std::string relay)
      : Job(Rank::off, &module), module_(module), name_(std::move(relay)) {}

  std::string_view relay() const override { return name_; }
  const PointWriter* read_back() const override { return writer_ && writer_->is_confirming() ? &*writer_ : nullptr; }
  bool waits_for(const Job& other) const override {
    return other.read_back() != nullptr && other.read_back()->is_confirming_near(name_);
  }
  TimePoint earliest() const override;
  void take_turn() override;
  void review(TimePoint now) override;
  void cancel() override { set_over(); }

 private:
  TimePoint due() const;
  bool is_watched() const;
  void choose_task();
  Progress begin();
  Progress switch_off(size_t relay);
  void end_try(const Progress& progress);

  LinkedModule& module_;
  std::string name_;
  Relay::Task task_ = Relay::Task::off;  ///< Of the try under way.
  std::optional<PointWriter> writer_;    ///< Between turns only while a write is being read back.
  TimePoint read_back_at_;
};

/// Lets the module's failsafes act that are due. An OFF becomes pending. An ON is given as a command, and so heeds the
/// relay's other guards.
std::vector<QueuedCommand> begin_failsafes(LinkedModule& module);

}  // namespace io2mqtt::polling

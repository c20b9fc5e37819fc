#pragma once

#include <optional>

#include "polling/module/module_relays.hpp"
#include "polling/poll_schedule.hpp"

namespace io2mqtt::polling {

/// A module's polls and other reads, and what they and its writes show of whether it is online.
class ModulePoller {
 public:
  ModulePoller(Module& module, LinkContext& link, ModuleSession& session, ModulePublisher& publisher,
               ModuleRelays& relays);

  PollSchedule& schedule() { return schedule_; }
  const PollSchedule& schedule() const { return schedule_; }
  /// Since it last answered.
  unsigned failures() const { return failures_; }
  /// Whether a write can go out with no read before it.
  bool is_trusted() const { return failures_ == 0 && session_.is_trusted(); }
  /// Whether settings may have changed since they were last read.
  bool needs_full_poll() const { return needs_full_poll_; }
  void ask_for_full_poll() { needs_full_poll_ = true; }

  /// Makes the next request of a poll, and after the last publishes the news. The error says why the poll failed.
  /// `timeout` shortens the wait for a module that is likely to stay mute.
  Expected<void, Trouble> poll_step(std::optional<Millis> timeout = {});
  /// Gives up the poll under way, and keeps the pulses that it has read.
  void abandon_poll();
  void go_offline(const std::string& reason);
  /// A late reply to a read that cleared counters.
  void take_late_reading(Block block, std::span<const uint16_t> words);

  // For jobs.
  /// Opens the connection and identifies the module, where that is needed.
  Expected<void, Trouble> prepare();
  /// Reads the point afresh, and publishes the news. A point that the device refuses is left without words.
  Expected<void, Trouble> read_point(size_t point);
  /// Ends the poll under way, and makes one that reads everything.
  Expected<void, Trouble> read_all();
  Expected<std::string, Trouble> write(modbus::WriteRequest& request, const modbus::Exchanger::Options& options);

 private:
  Registers& registers() { return session_.tracker().registers(); }
  void begin_poll(PollSchedule::Poll poll);
  Expected<void, Trouble> read_next_block(std::optional<Millis> timeout);
  Expected<void, Trouble> finish_poll();
  Expected<void, Trouble> end_poll();
  Expected<void, Trouble> fail_poll(Trouble trouble);
  void count_failure(const Trouble& trouble);
  void note_failure(const Trouble& trouble);
  void note_job_failure(const Trouble& trouble);

  Module& module_;
  LinkContext& link_;
  ModuleSession& session_;
  ModulePublisher& publisher_;
  ModuleRelays& relays_;
  PollSchedule schedule_;
  std::optional<PollSchedule::Poll> poll_;  ///< The one under way.
  TimePoint poll_began_;
  std::optional<TimePoint> busy_since_;
  bool needs_full_poll_ = true;
  unsigned failures_ = 0;
  unsigned partial_polls_ = 0;           ///< Those in a row that failed after an answer.
  size_t left_out_ = 0;                  ///< How many blocks were refused or failing when the status was made.
  std::optional<Trouble> last_trouble_;  ///< Of the poll under way.
};

}  // namespace io2mqtt::polling

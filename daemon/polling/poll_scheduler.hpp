#pragma once

#include <boost/container/small_vector.hpp>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "polling/forwarded_request.hpp"
#include "polling/jobs/job_queue.hpp"
#include "polling/queued_command.hpp"

namespace io2mqtt::polling {

/// A module that is to be on a link.
struct Member {
  ModulePtr module;
  std::shared_ptr<Layouts> layouts;
};

/// How a module that dialled in was reached.
struct CallDetails {
  std::string caller;
  uint8_t unit_id = 1;           ///< The one that it answered to.
  uint8_t listener_unit_id = 1;  ///< For a module without one, if another module has the first.
  Framing framing = Framing::tcp;
};

/// The modules of one link, its queue of jobs, and whose turn it is. One thread uses it.
class PollScheduler {
 public:
  /// `group` is PollSchedule's, and `seed` decides the jitter of every wait.
  PollScheduler(modbus::Client& client, Host& host, LinkKind kind, unsigned group, uint32_t seed)
      : link_{client, host, Reconnector(client, kind, seed), group, seed} {}

  // These make no request, and may be called while a turn waits on the transport. Modules then come and go at its end.
  void add(Member member);
  /// The module's fate must have been set. If that is `given_up`, its OFFs are tried first, for kLastOffsWithin at
  /// most. `removed` is called once the module will store and publish nothing more.
  void remove(const ModulePtr& module, std::function<void()> removed);
  void set_layouts(const std::shared_ptr<Layouts>& layouts);
  void note_broker(const relay::BrokerState& broker);
  void submit(QueuedCommand command);
  /// Another master's request. It goes after commands, in turns with the polls.
  void forward(ForwardedRequest request);
  /// Gives the work one turn like such a request's, in which it may ask any unit. It is called once, and with null if
  /// the link is down or stopping.
  void lend_turn(std::function<void(LinkContext*)> work);
  /// Reads and publishes everything of the module.
  void refresh(const Module& module);
  /// Answers the jobs that are finished or can no longer run. During a turn it is to be called at review_at().
  void review() { jobs_.review(link_.now()); }
  TimePoint review_at() const { return jobs_.review_at(); }
  /// Fails the commands that wait. Turns go on for the writes under way and the OFFs that are due, until is_finished()
  /// or the time that it returns. Then the transport is to be closed for good, and finish() called.
  TimePoint stop();

  TimePoint due();
  /// For a turn that follows a pause.
  void prefetch_modules() const;
  /// Does the most urgent thing that is due: a step of a job, or one request of a poll. True if what follows is as
  /// urgent as a command, and should go before the line's other users.
  bool take_turn();
  /// Whether a stop has nothing left to do.
  bool is_finished() const;
  /// Answers every job, keeps what the polls under way have counted, and warns of the relays that stay on.
  void finish();

  bool has_modules() const { return !modules_.empty(); }
  bool has_jobs() const { return !jobs_.is_empty(); }
  /// As last read. None while the module is not online.
  std::vector<std::pair<std::string, Value>> unscaled_numbers(const Module& module) const;
  /// How the module with this unit id is talked to.
  std::optional<modbus::Target> target_of(uint8_t unit_id) const;

  // For a link whose modules dial in.
  /// Between turns, or while the transport is being opened.
  void call_began(CallDetails call);
  /// Between turns. It does nothing while the next call is awaited, and is then to be called again when due().
  void call_ended();
  std::optional<Framing> caller_framing() const { return call_ ? std::optional(call_->framing) : std::nullopt; }
  /// A turn that asks the modules until one answers.
  bool anyone_answers();

 private:
  struct Leaver {
    LinkedModule* module = nullptr;
    TimePoint deadline;
    std::function<void()> removed;
  };

  LinkedModule* find(const Module& module) const;
  void between_turns(std::function<void()> work);
  void tidy_up();
  void queue_relay_jobs(TimePoint now);
  void release_leavers(TimePoint now);
  void release(const Leaver& leaver);
  void configure_reconnector();
  void end_turn();
  void note_connection();
  void tell_call(LinkedModule& module) const;
  void go_offline(const std::string& reason);
  bool anyone_online() const;
  bool wants_transport_open() const;
  bool is_down() const;
  TimePoint requests_due();
  TimePoint poll_due(const LinkedModule& module) const;
  bool choose_and_run(TimePoint now);
  void poll(LinkedModule& module, TimePoint now);
  std::optional<Millis> short_timeout(const LinkedModule& module, TimePoint now) const;

  LinkContext link_;
  boost::container::small_vector<std::unique_ptr<LinkedModule>, 1> modules_;
  JobQueue jobs_;
  std::vector<Leaver> leavers_;
  std::vector<std::function<void()>> after_turn_;
  std::optional<CallDetails> call_;
  TimePoint last_command_;
  uint64_t commands_ = 0;  ///< How many have come.
  uint32_t session_ = 0;
  unsigned commands_in_a_row_ = 0;
  unsigned silent_polls_ = 0;
  bool in_turn_ = false;
};

/// How long a reload tries the OFFs of a module that it gives up.
inline constexpr Seconds kLastOffsWithin = 5s;

}  // namespace io2mqtt::polling

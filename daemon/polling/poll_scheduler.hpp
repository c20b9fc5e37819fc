#pragma once

#include <boost/container/small_vector.hpp>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <vector>

#include "polling/command_run.hpp"
#include "polling/forward_queue.hpp"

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

/// The modules of one link, its waiting commands, and whose turn it is. One thread uses it.
class PollScheduler {
 public:
  /// `group` is PollSchedule's, and `seed` decides the jitter of every wait.
  PollScheduler(modbus::Client& client, Host& host, LinkKind kind, unsigned group, uint32_t seed)
      : link_{client, host, Reconnector(client, kind, seed), group, seed},
        forwarded_(client, [this](const Module& module) { return find(module); }) {}

  // These make no request, and may be called while a turn waits on the transport. Modules then come and go at its end.
  void add(Member member);
  /// `removed` is called once the module will store and publish nothing more.
  void remove(const ModulePtr& module, std::function<void()> removed);
  void set_layouts(const std::shared_ptr<Layouts>& layouts);
  /// Runs the work now, or else once the turn under way is over.
  void between_turns(std::function<void()> work);
  void submit(QueuedCommand command);
  /// Another master's request. It goes after commands, in turns with the polls.
  void forward(ForwardedRequest request) { forwarded_.push(std::move(request)); }
  /// Gives the work one turn like such a request's, in which it may ask any unit. It is called once, and with null if
  /// the link is down or stopping.
  void lend_turn(std::function<void(LinkContext*)> work);
  /// Reads and publishes everything of the module.
  void refresh(const Module& module);
  /// Fails the commands that wait. After it no turn is due, and finish() is to be called once the present one is over.
  void stop();

  TimePoint due();
  /// For a turn that follows a pause.
  void prefetch_modules() const;
  /// Does the most urgent thing that is due: an OFF that is owed, a command, or one request of a poll or of another
  /// master. True if what follows is as urgent, and should go before the line's other users.
  bool take_turn();
  /// Keeps what the polls under way have counted.
  void finish();

  bool has_modules() const { return !pollers_.empty(); }
  bool has_commands() const { return !commands_.empty(); }
  bool has_forwarded() const { return !forwarded_.is_empty(); }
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
  ModulePoller* find(const Module& module) const;
  void end_turn();
  void note_connection();
  void tell_call(ModulePoller& poller) const;
  void go_offline(const std::string& reason);
  bool anyone_online() const;
  bool wants_transport_open() const;
  bool is_down() const;
  TimePoint requests_due();
  TimePoint poll_due(const ModulePoller& poller) const;
  bool choose_and_run(TimePoint now);
  void run_next_command(TimePoint now);
  void poll(ModulePoller& poller, TimePoint now);
  std::optional<Millis> short_timeout(const ModulePoller& poller, TimePoint now) const;
  void fail_early(TimePoint now);

  LinkContext link_;
  boost::container::small_vector<std::unique_ptr<ModulePoller>, 1> pollers_;
  std::list<QueuedCommand> commands_;
  ForwardQueue forwarded_;
  std::vector<std::function<void()>> after_turn_;
  std::optional<CallDetails> call_;
  TimePoint last_command_;
  uint32_t session_ = 0;
  unsigned commands_in_a_row_ = 0;
  unsigned silent_polls_ = 0;
  bool in_turn_ = false;
  bool stopping_ = false;
};

}  // namespace io2mqtt::polling

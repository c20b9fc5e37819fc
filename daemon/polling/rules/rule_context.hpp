#pragma once

#include <string>
#include <vector>

#include "control/loop_guard.hpp"
#include "control/source.hpp"
#include "polling/module/module_relays.hpp"
#include "polling/queued_command.hpp"

namespace io2mqtt::polling {

/// What the rules of a module have to show after they were looked at.
struct RuleReport {
  std::vector<std::pair<std::string, Value>> values;  ///< Of the points that they keep.
  std::vector<std::string> warnings;
  std::vector<std::string> problems;
  TimePoint due = TimePoint::max();     ///< When they are to be looked at again, at the latest.
  std::shared_ptr<const Save> awaited;  ///< Or earlier, once the disk has answered this.

  void look_again_at(TimePoint time) { due = std::min(due, time); }
};

/// What all rules of one module use: its parts, its sources, its stored rows, and the way to its queue.
class RuleContext {
 public:
  RuleContext(ModulePtr own, LinkContext& own_link, ModuleRows& own_rows, ModuleSession& own_session,
              ModulePublisher& own_publisher, ModuleRelays& own_relays)
      : module(std::move(own)),
        link(own_link),
        rows(own_rows),
        session(own_session),
        publisher(own_publisher),
        relays(own_relays) {}

  const ModulePtr module;
  LinkContext& link;
  ModuleRows& rows;
  ModuleSession& session;
  ModulePublisher& publisher;
  ModuleRelays& relays;

  const std::string& name() const { return module->spec.name; }
  /// False once the gateway stops or a reload has taken the module away.
  bool may_act() const { return !link.is_stopping && !module->is_leaving(); }
  ModulePtr module_of(const PointName& name) const {
    return name.module.empty() ? module : link.host.find_module(name.module);
  }
  control::Source source(const PointName& name) const { return control::source_in(module_of(name), name.point); }
  /// Does nothing if `stored` is that row already.
  void store(const std::string& name, RuleMemory& stored, const RuleMemory& row);

  struct Command {
    RequestedWrite write;
    RuleCause cause;
    std::function<void(const Result&)> done{};
    std::function<bool()> still_wanted{};
  };
  /// It goes the way of any other command, and leaves an event if it was written.
  void send(Command command);
  bool has_commands() const { return !commands_.empty(); }
  std::vector<QueuedCommand> take_commands() { return std::exchange(commands_, {}); }
  /// An OFF that is owed from now on, as a guard's is.
  void switch_off(const std::string& relay, OffReason reason, const PointName& by);

  /// Whether a rule may switch on once more. If not, the relays have been switched off.
  bool admit(control::LoopGuard& guard, const std::vector<std::string>& own_relays, const PointName& by);
  void report_loop(const control::LoopGuard& guard, const std::string& name, RuleReport& report) const;

  /// Something has happened that the rules must look at.
  bool is_stale = true;

 private:
  void leave_event(const Command& command, const Result& result);

  std::vector<QueuedCommand> commands_;
};

}  // namespace io2mqtt::polling

#include "polling/rules/rule_context.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

using control::LoopGuard;

std::string loop_problem(const std::string& name) {
  return fmt::format(
      "{}: its rules switched it {} times in {} s, so it is off and they rest; look for a wire from it to one of their "
      "inputs, or for an input that chatters",
      name, LoopGuard::kMostWrites, LoopGuard::kWithin.count());
}

}  // namespace

void RuleContext::store(const std::string& name, RuleMemory& stored, const RuleMemory& row) {
  if (std::exchange(stored, row) == row || module->fate == Module::Fate::gone) return;
  rows.update([&](ModuleMemory& memory) { memory.rules[name] = row; }, Urgency::soon);
  rows.need_save();
}

void RuleContext::send(Command command) {
  QueuedCommand queued{.module = module,
                       .writes = {command.write},
                       .deadline = link.now() + kLongestCommandWait,
                       .still_wanted = command.still_wanted,
                       .rule = command.cause};
  queued.done = [this, command = std::move(command)](const Result& result) {
    is_stale = true;
    leave_event(command, result);
    if (command.done) {
      command.done(result);
    } else if (result.outcome != Outcome::ok && result.outcome != Outcome::superseded) {
      log::warning("{}: the trigger of {} by {} failed, and is not repeated: {}", name(), command.write.point,
                   command.cause.by, result.message);
    }
  };
  commands_.push_back(std::move(queued));
}

void RuleContext::leave_event(const Command& command, const Result& result) {
  if (!result.has_written) return;
  const Point* point = session.layout()->find(command.write.point);
  Value value = command.write.value;
  if (point != nullptr && point->kind == Kind::relay) {
    // What a toggle wrote is known only from what was read back.
    const auto& done = result.confirmed.empty() ? result.sent : result.confirmed;
    value = value != Value("toggle") ? Value(true) : done.empty() ? Value() : done.front().second;
  }
  publisher.publish_rule_event(command.write.point, std::move(value), command.cause.by);
}

void RuleContext::switch_off(const std::string& relay, OffReason reason, const PointName& by) {
  relays.tell(relay, [&](Relay& owed) { owed.switch_off(reason, by.text(), link.instant()); });
  // An ON of the same poll has not reached the queue yet, and would count as the newer of the two.
  for (QueuedCommand& command : take_commands()) {
    if (command.writes.front().point == relay) {
      command.done({Outcome::superseded});
    } else {
      commands_.push_back(std::move(command));
    }
  }
}

bool RuleContext::admit(LoopGuard& guard, const std::vector<std::string>& own_relays, const PointName& by) {
  const LoopGuard::Verdict verdict = guard.admit(link.now());
  if (verdict != LoopGuard::Verdict::stop) return verdict == LoopGuard::Verdict::go;
  for (const std::string& relay : own_relays) switch_off(relay, OffReason::trigger, by);
  is_stale = true;
  return false;
}

void RuleContext::report_loop(const LoopGuard& guard, const std::string& name, RuleReport& report) const {
  if (guard.rests_until() <= link.now()) return;
  report.problems.push_back(loop_problem(name));
  report.look_again_at(guard.rests_until());
}

}  // namespace io2mqtt::polling

#pragma once

#include <functional>
#include <vector>

#include "device/commands/command_parser.hpp"
#include "device/module.hpp"

namespace io2mqtt::polling {

/// What a command has that a rule gave.
struct RuleCause {
  std::string by;                 ///< The point that caused it, as the rule names it.
  Millis off_after{0};            ///< Of an ON, unless it is 0.
  bool renews_time_limit = true;  ///< Whether an ON starts `max_on_s` anew.
};

/// A command on its way to a module.
struct QueuedCommand {
  ModulePtr module;
  std::vector<RequestedWrite> writes;
  TimePoint deadline;
  /// Called exactly once, perhaps on the link's thread.
  std::function<void(Result)> done;
  /// If set, it is called before a command that must not run twice: a toggle, a pulse or an action. What it puts into
  /// the store is on disk before the first write.
  std::function<void()> write_receipt;
  /// If set, it is asked just before each write.
  std::function<bool()> still_wanted;
  std::optional<RuleCause> rule{};
};

}  // namespace io2mqtt::polling

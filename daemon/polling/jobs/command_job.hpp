#pragma once

#include <functional>
#include <optional>

#include "device/commands/command_parser.hpp"
#include "polling/module_poller.hpp"

namespace io2mqtt::polling {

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
  /// It runs although its module is leaving.
  bool is_last_off = false;
};

/// Checks the command against the module as it is now, writes it, and reads it back.
/// Nothing: a module's call ended before anything was written, so the command may run on its next.
std::optional<Result> run_command(const QueuedCommand& command, ModulePoller& poller);

}  // namespace io2mqtt::polling

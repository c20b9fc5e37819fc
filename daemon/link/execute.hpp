#pragma once

#include <functional>
#include <optional>

#include "device/command_parser.hpp"
#include "link/pulses.hpp"

namespace io2mqtt {

/// A command on its way to a module.
struct Job {
  ModulePtr module;
  std::vector<RequestedWrite> writes;
  TimePoint deadline;
  /// Called exactly once, perhaps on the link's thread.
  std::function<void(Result)> done;
  /// If set, called on the link's thread before a command that must not run twice: a toggle or a pulse.
  std::function<void()> write_receipt;
};

/// Checks the command against the module as it is now, writes it, and reads it back.
/// Nothing: the connection turned out to be closed before anything was written, so the job may run on the next.
std::optional<Result> execute(const Job& job, Unit& unit, Pulses& pulses, Wire& wire);

}  // namespace io2mqtt

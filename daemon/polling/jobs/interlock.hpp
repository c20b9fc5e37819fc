#pragma once

#include <string>
#include <vector>

#include "device/commands/command_check.hpp"
#include "polling/point_writer.hpp"

// At most one relay of an interlock's group may be on, and at most one may be set to come on at power-up.
namespace io2mqtt::polling {

/// Whether the write would switch on a relay of a group, or set one to come on at power-up. A toggle may.
bool needs_interlock(const Layout& layout, const CheckedWrite& write);

/// Reads the groups that the command would switch something on in, and fails if it would leave two of one on. It turns
/// their toggles into ONs and OFFs, and moves the ONs to the end.
Written plan_interlocks(ModulePoller& poller, PointWriter& writer, std::vector<CheckedWrite>& writes);

/// Just before such an ON: sees that the others of its group are off, and have been for the group's pause.
Written await_interlock(ModulePoller& poller, PointWriter& writer, const CheckedWrite& write);

/// A sentence for each group in which two are on, as last read.
std::vector<std::string> interlock_problems(const Tracker& tracker);

}  // namespace io2mqtt::polling

#pragma once

#include <vector>

#include "device/commands/command_check.hpp"
#include "polling/jobs/point_writer.hpp"

// The steps that keep a command within the interlocks. Each may be repeated after a wait.
namespace io2mqtt::polling {

/// Whether the write would switch on a relay of a group, or set one to come on at power-up. A toggle may.
bool needs_interlock(const Layout& layout, const CheckedWrite& write);

/// Reads the groups that the command would switch something on in, and fails if it would leave two of one on. It turns
/// their toggles into ONs and OFFs, and moves the ONs to the end.
Progress plan_interlocks(PointWriter& writer, std::vector<CheckedWrite>& writes);

/// The longest `interlock_ms` of the point's group.
Millis interlock_pause(const Layout& layout, size_t point);

/// Before such an ON: waits until the others of its group have been off for that pause, as far as is known.
Progress await_pause(PointWriter& writer, size_t point);

/// Just before it: reads the others, fails if one is on, and otherwise does as await_pause().
Progress check_interlock(PointWriter& writer, size_t point);

}  // namespace io2mqtt::polling

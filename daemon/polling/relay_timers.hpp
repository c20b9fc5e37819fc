#pragma once

#include <functional>
#include <vector>

#include "polling/point_writer.hpp"

// Switching relays, and the OFF that a pulse or a guard then owes. What must be done afterwards is on disk before the
// write that makes it necessary, and so outlives a crash.
namespace io2mqtt::polling {

/// A length of 0 takes the relay's own pulse time.
Written start_pulse(ModulePoller& poller, PointWriter& writer, size_t relay, Millis length);

/// Writes points that go in one request. For a relay this replaces the OFF that was pending, and an ON first puts the
/// relay's own pulse time back.
Written write_points(ModulePoller& poller, PointWriter& writer, std::vector<PointWriter::Change> changes);

/// The same for a write that another master has composed. `send` makes it, and says whether it may have been done. A
/// change has no words if they are not known. The error says why `send` was not called.
Written write_for_other_master(ModulePoller& poller, PointWriter& writer,
                               const std::vector<PointWriter::Change>& changes, const std::function<bool()>& send);

/// When finish_due_relay() has work.
TimePoint relays_due(const ModulePoller& poller);
/// For one relay whose time is over: switches it off if it is still on, and puts its pulse time back.
void finish_due_relay(ModulePoller& poller);

}  // namespace io2mqtt::polling

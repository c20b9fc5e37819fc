#pragma once

#include "polling/module_poller.hpp"

// `max_on_s` and `failsafe`, and what is seen of the relays that have guards. They switch off through relay_timers.hpp.
namespace io2mqtt::polling {

/// The OFF that `max_on_s` owes a relay that is on since then. Nothing if it has no such guard.
std::optional<PendingOff> time_limit(const Point& relay, Instant since);

/// An ON is leaving, or has left unconfirmed. Until the relay is read as on, a reading of off proves nothing for a
/// time.
void expect_on(ModulePoller& poller, const Point& relay);

/// A write of the point may have reached the module. If it is a guarded relay, it may have been on until now, unseen.
void note_relay_write(ModulePoller& poller, const Point& point);

/// The guarded relay has been read, by a request that left no earlier than `asked`.
void note_relay_reading(ModulePoller& poller, size_t relay, TimePoint asked);

/// Leaves the event, the log line and the count.
void report_guard(ModulePoller& poller, Guard guard, const Point& relay, bool value);

/// When run_due_failsafe() has work. An OFF falls due also while the module is away, and is then owed.
TimePoint failsafe_due(const ModulePoller& poller);
void run_due_failsafe(ModulePoller& poller);

}  // namespace io2mqtt::polling

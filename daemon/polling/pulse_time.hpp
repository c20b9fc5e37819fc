#pragma once

#include "polling/record_of.hpp"

// A pulse that the module times borrows its relay's pulse-time setting, and the user's own value is put back
// afterwards.
namespace io2mqtt::polling {

std::optional<size_t> pulse_time_of(const Layout& layout, size_t relay);

/// Puts the relay's own pulse time back, if a pulse has replaced it.
Written restore_pulse_time(ModulePoller& poller, PointWriter& writer, size_t relay);

/// Gives the relay's pulse-time setting the length, or takes the length from it.
Written set_pulse_time(const RecordOf& record, PointWriter& writer, size_t setting, Millis& length);

/// The relay whose pulse has borrowed this point, if it is a pulse time.
std::optional<size_t> borrower_of(const ModulePoller& poller, const Layout& layout, size_t point);

/// The user has set a point, or may have. If a pulse has borrowed it, the new value is the one to keep once it is
/// there.
void note_setting(ModulePoller& poller, const PointWriter& writer, const PointWriter::Change& change, bool is_sure);

/// What the module does by itself with a closed relay: it drops it after its pulse time, unless that is 0.
Millis own_pulse_length(ModulePoller& poller, const PointWriter& writer, size_t relay);

}  // namespace io2mqtt::polling

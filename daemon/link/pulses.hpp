#pragma once

#include <map>
#include <string>

#include "link/writer.hpp"

namespace io2mqtt {

/// A unit's pulses. The module times each through the relay's pulse-time setting, so that the relay drops even if the
/// gateway dies. What must be done afterwards is stored before the pulse begins, and so outlives a crash.
class Pulses {
 public:
  /// Takes up the pulses that an earlier run left behind.
  Pulses(const ModuleMemory& memory, Instant now);

  /// A length of 0 takes the relay's own pulse time. The unit has just been read.
  Written start(Unit& unit, Writer& writer, size_t relay, uint16_t length_ms);
  /// Any other write to a relay: its own pulse time is put back first, and the OFF that a pulse owed is cancelled.
  static Written switch_relay(Unit& unit, Writer& writer, size_t relay, bool on);
  /// The user set a point; if that is the pulse time of a relay in a pulse, the new value is the one to keep.
  static void note_setting(Unit& unit, size_t point, uint16_t value);

  /// When finish_due() has work.
  TimePoint due(const ModuleMemory& memory) const;
  /// For each pulse that is over: switches the relay off if it is still on, and puts its pulse time back.
  void finish_due(Unit& unit, Wire& wire);

 private:
  struct Ending {
    TimePoint at;
    Backoff retries{200ms, 30s};
    bool complained = false;
  };

  std::map<std::string, Ending> endings_;
};

}  // namespace io2mqtt

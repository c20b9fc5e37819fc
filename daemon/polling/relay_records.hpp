#pragma once

#include <map>
#include <optional>
#include <string>

#include "device/profile/module_spec.hpp"
#include "device/profile/profile.hpp"
#include "device/stored/memory.hpp"
#include "util/time.hpp"

namespace io2mqtt::polling {

/// An OFF that the gateway owes a relay. It is the only write that outlives a reconnect, a reload or a restart.
struct PendingOff {
  enum class Reason : uint8_t {
    module_pulse,  ///< The module times the pulse, so the relay should be off already.
    gateway_pulse,
    max_on,
    failsafe,
  };

  Reason reason = Reason::module_pulse;
  bool inverted = false;  ///< As the relay was when it was pulsed, whatever a reload has made of it since.
  Millis length{0};
  Instant since;  ///< While its ON has yet to leave, the latest time at which that may be.

  bool ends_pulse() const { return reason == Reason::module_pulse || reason == Reason::gateway_pulse; }
  TimePoint due() const;
};

/// What is still to be done for one relay, and what must not be done twice.
struct RelayRecord {
  std::optional<uint16_t> own_pulse_ms;    ///< The relay's own pulse-time setting, which a pulse has replaced.
  std::optional<PendingOff> off;           ///< Of a pulse or a failsafe.
  std::optional<PendingOff> limit;         ///< Of `max_on_s`.
  std::optional<TimePoint> failsafe_done;  ///< When the outage began for which its failsafe has acted.
  std::string address;                     ///< As relay_address() gives it. Empty while that is not known.

  // Not stored.
  std::optional<uint16_t> asked_pulse_ms;       ///< The user has written this pulse time, and it may have landed.
  TimePoint may_come_on_by = TimePoint::min();  ///< A pulse's ON was not confirmed, and may be carried out until then.
  bool awaits_on = false;                       ///< The relay has read as off since.
  bool off_was_sent = false;
  TimePoint retry_at = TimePoint::min();
  unsigned failed_tries = 0;

  bool is_empty() const { return !own_pulse_ms && !off && !limit && !failsafe_done; }
  /// The OFF that is due first, or null.
  const PendingOff* next_off() const;
  TimePoint due() const;
};

/// By the relay's name.
using RelayRecords = std::map<std::string, RelayRecord>;

/// `boot_id` tells whether the steady clock has run on since they were saved.
RelayRecords load_relay_records(const ModuleMemory& memory, Instant now, uint64_t boot_id);
void save_relay_records(const RelayRecords& records, const ModuleSpec& spec, uint64_t boot_id, ModuleMemory& memory);
/// Whether they were saved for a module at this one's address.
bool are_records_of(const ModuleMemory& memory, const ModuleSpec& spec);
/// Where the relay is in its module, whatever its name.
std::string relay_address(const Point& relay);
/// Logs that the record's OFF will not be sent, if it has one.
void warn_of_dropped_off(const std::string& module, const std::string& relay, const RelayRecord& record,
                         std::string_view why);

}  // namespace io2mqtt::polling

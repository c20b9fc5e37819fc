#pragma once

#include <map>
#include <optional>
#include <string>

#include "device/memory.hpp"
#include "util/time.hpp"

namespace io2mqtt::polling {

/// An OFF that the gateway owes a relay. It is the only write that outlives a reconnect, a reload or a restart.
struct PendingOff {
  enum class Reason : uint8_t {
    module_pulse,  ///< The module times the pulse, so the relay should be off already.
  };

  Reason reason = Reason::module_pulse;
  bool inverted = false;  ///< As the relay was when it was switched on, whatever a reload has made of it since.
  Millis length{0};
  Instant since;
  bool started = false;  ///< False while the ON is about to leave, so that `since` is not known yet.

  TimePoint due() const;
};

/// What is still to be done for one relay.
struct RelayRecord {
  std::optional<uint16_t> own_pulse_ms;  ///< The relay's own pulse-time setting, which a pulse has replaced.
  std::optional<PendingOff> off;

  // Not stored.
  TimePoint retry_at = TimePoint::min();
  unsigned failed_tries = 0;

  TimePoint due() const;
};

/// By the relay's name.
using RelayRecords = std::map<std::string, RelayRecord>;

RelayRecords load_relay_records(const ModuleMemory& memory, Instant now);
void save_relay_records(const RelayRecords& records, ModuleMemory& memory);

}  // namespace io2mqtt::polling

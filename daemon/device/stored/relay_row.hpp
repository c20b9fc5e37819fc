#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "device/profile/guards.hpp"
#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

enum class OffReason : uint8_t {
  module_pulse,  ///< The module times the pulse, so the relay should be off already.
  gateway_pulse,
  max_on,
  failsafe,
  late_on,  ///< The relay went off while a write that got no answer could still switch it on.
  stop,     ///< Of `off_at_stop`.
};

/// What each OffReason means.
struct OffRule {
  std::string_view name;       ///< As it is stored.
  std::optional<Guard> guard;  ///< Which one has acted when the OFF is done.
  bool ends_pulse = false;
  bool overtakes_ons = false;  ///< An ON that came before it fell due is not written.
};
inline constexpr std::array<OffRule, 6> kOffRules{{
    {.name = "module_pulse", .ends_pulse = true},
    {.name = "gateway_pulse", .guard = Guard::gateway_pulse, .ends_pulse = true},
    {.name = "max_on", .guard = Guard::max_on, .overtakes_ons = true},
    {.name = "failsafe", .guard = Guard::failsafe, .overtakes_ons = true},
    {.name = "late_on"},
    {.name = "stop", .guard = Guard::off_at_stop},
}};
inline const OffRule& rule_of(OffReason reason) { return kOffRules.at(static_cast<size_t>(reason)); }

/// An OFF that the gateway owes a relay. It is the only write that outlives a reconnect, a reload or a restart.
struct PendingOff {
  OffReason reason = OffReason::module_pulse;
  /// The relay's `invert` when this was made. A pulse ends as it began, whatever a reload does.
  bool inverted = false;
  Millis length{0};
  Instant since;  ///< While its ON has yet to leave, the latest time at which that may be.

  bool ends_pulse() const { return rule_of(reason).ends_pulse; }
  /// The module ends a pulse of its own by itself.
  bool needs_gateway() const { return reason != OffReason::module_pulse; }
  bool operator==(const PendingOff&) const = default;
};

/// What must outlive a restart of all that is known about one relay.
struct RelayRow {
  std::string place;  ///< As relay_place() gives it. Empty while that is not known.
  std::vector<PendingOff> offs;
  std::optional<TimePoint> doubt_until;    ///< A write that got no answer may be carried out until then.
  std::optional<uint16_t> own_pulse_ms;    ///< The relay's own pulse-time setting, which a pulse has replaced.
  std::optional<TimePoint> failsafe_done;  ///< When the outage began for which its failsafe has acted.
  uint64_t boot_id = 0;                    ///< Whose steady clock the times are of. 0: only the wall times hold.

  bool is_empty() const { return offs.empty() && !doubt_until && !own_pulse_ms && !failsafe_done; }
  bool operator==(const RelayRow&) const = default;
};

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

/// What a relay is switched to once the broker has been away for a time.
struct Failsafe {
  bool value = false;
  Seconds after{0};
  auto operator<=>(const Failsafe&) const = default;
};

/// What keeps a relay safe when whatever commands it is gone, or mistaken.
struct RelayGuards {
  std::optional<Millis> max_on;
  std::optional<Failsafe> failsafe;
  std::string interlock;  ///< A group of the module's relays, of which at most one may be on.
  Millis interlock_pause{0};
  bool gateway_pulse = false;
  bool off_at_stop = false;

  bool any() const { return max_on || failsafe || !interlock.empty() || gateway_pulse || off_at_stop; }
  auto operator<=>(const RelayGuards&) const = default;
};

enum class Guard : uint8_t { max_on, failsafe, interlock, gateway_pulse, off_at_stop };
inline constexpr std::array<std::string_view, 5> kGuardNames{"max_on", "failsafe", "interlock", "gateway_pulse",
                                                             "off_at_stop"};

inline std::string_view guard_name(Guard guard) { return kGuardNames.at(static_cast<size_t>(guard)); }

}  // namespace device
}  // namespace io2mqtt

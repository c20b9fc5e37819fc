#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "device/profile/guards.hpp"
#include "device/profile/signal_keys.hpp"
#include "util/time.hpp"

namespace io2mqtt {
inline namespace device {

struct Event {
  enum class Type : uint8_t { input, counter_reset, counter_wrap, guard, button, total_jump };

  WallTime time;
  Type type = Type::input;
  std::string point;
  // Of an input, after `invert`.
  bool value = false;
  uint64_t rises = 0;
  uint64_t falls = 0;
  bool late = false;  ///< The edges came while the module could not be read, and may be long past.
  // Of a counter.
  std::optional<uint64_t> pulses;       ///< What was added to its total.
  std::optional<uint64_t> alternative;  ///< The event is uncertain: another explanation would have added this.
  /// Which one acted. `value` is then what it left the relay at.
  Guard guard = Guard::max_on;
  Gesture gesture = Gesture::short_press;
  // Of a total that has jumped, in published units.
  double from = 0;
  double to = 0;
};

}  // namespace device
}  // namespace io2mqtt

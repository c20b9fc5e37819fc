#pragma once

#include <vector>

#include "device/commands/command_parser.hpp"
#include "device/profile/layout.hpp"
#include "device/totals/counters.hpp"

namespace io2mqtt {
inline namespace device {

/// An order for a cover.
struct CoverMove {
  Action action = Action::stop;      ///< Of an order with a position, it says nothing.
  std::optional<double> position{};  ///< Nothing: to the end.
  bool operator==(const CoverMove&) const = default;
};

/// One checked step of a command.
struct CheckedWrite {
  enum class Verb : uint8_t { set_bool, toggle, pulse, set_words, set_total };

  Verb verb = Verb::set_bool;
  size_t point = 0;  ///< An index into the layout's points.
  bool on = false;
  /// Of a pulse, 0 is as long as the relay's pulse-time setting says. Of an ON, the gateway ends it after this.
  uint32_t pulse_ms = 0;
  std::vector<uint16_t> words;  ///< Where the point shares its register, they have yet to go through merge_write().
  Total total;
  std::optional<CoverMove> move{};  ///< For a cover, and for the pulse that moves it.
};

/// The steps and the longest length of the relay's pulses.
PulseWrite timer_of(const Layout& layout, const Point& relay);
/// What the command PULSE comes to.
CheckedWrite usual_pulse(const Layout& layout, size_t relay);

/// Checks the whole command against a layout. The refusal has no id.
Expected<std::vector<CheckedWrite>, Result> check_writes(const std::vector<RequestedWrite>& writes,
                                                         const Layout& layout);

/// The writes of the profile's `setup`, which may name points that are not enabled or are locked.
Expected<std::vector<CheckedWrite>, Result> check_setup(const Layout& layout);

}  // namespace device
}  // namespace io2mqtt

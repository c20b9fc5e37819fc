#pragma once

#include <vector>

#include "device/commands/command_parser.hpp"
#include "device/profile/layout.hpp"
#include "device/totals/counters.hpp"

namespace io2mqtt {
inline namespace device {

/// One checked step of a command.
struct CheckedWrite {
  enum class Verb : uint8_t { set_bool, toggle, pulse, set_words, set_total };

  Verb verb = Verb::set_bool;
  size_t point = 0;  ///< An index into the layout's points.
  bool on = false;
  uint32_t pulse_ms = 0;  ///< 0: as long as the relay's pulse-time setting says. With such a setting, 65535 at most.
  std::vector<uint16_t> words;  ///< Where the point shares its register, they have yet to go through merge_write().
  Total total;
};

/// Checks the whole command against a layout. The refusal has no id.
Expected<std::vector<CheckedWrite>, Result> check_writes(const std::vector<RequestedWrite>& writes,
                                                         const Layout& layout);

/// The writes of the profile's `setup`, which may name points that are not enabled or are locked.
Expected<std::vector<CheckedWrite>, Result> check_setup(const Layout& layout);

}  // namespace device
}  // namespace io2mqtt

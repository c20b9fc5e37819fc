#pragma once

#include <vector>

#include "device/command_parser.hpp"
#include "device/counters.hpp"
#include "device/layout.hpp"

namespace io2mqtt::inline device {

/// One checked step of a command.
struct CheckedWrite {
  enum class Verb : uint8_t { set_bool, toggle, pulse, set_words, set_total };

  Verb verb = Verb::set_bool;
  size_t point = 0;  ///< An index into the layout's points.
  bool on = false;
  uint16_t pulse_ms = 0;  ///< 0: as long as the relay's own pulse time.
  std::vector<uint16_t> words;
  Total total;
};

/// Checks the whole command against a layout. The refusal has no id.
Expected<std::vector<CheckedWrite>, Result> check_writes(const std::vector<RequestedWrite>& writes,
                                                         const Layout& layout);

}  // namespace io2mqtt::inline device

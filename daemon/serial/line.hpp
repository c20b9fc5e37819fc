#pragma once

#include <string>

#include "config/config.hpp"
#include "util/time.hpp"

namespace io2mqtt::serial {

/// All that a virtual COM port's client may set.
struct LineControl {
  LineSettings settings;
  bool dtr = true;
  bool rts = true;
  bool sends_break = false;
  bool operator==(const LineControl&) const = default;
};

/// What the other end signals. All false where the port has no modem lines.
struct ModemLines {
  bool cts = false;
  bool dsr = false;
  bool ring = false;
  bool carrier = false;
  bool operator==(const ModemLines&) const = default;
};

/// How long things take on a line.
struct LineTimes {
  explicit LineTimes(const LineSettings& line, Millis least_gap = 0ms);

  Duration of(size_t bytes) const { return character * static_cast<Duration::rep>(bytes); }

  Duration character;
  Duration gap;    ///< The silence that Modbus wants before a frame, or the configured one if that is longer.
  Duration pause;  ///< The silence that ends a burst of unknown length: longer than a USB adapter holds bytes back.
  Duration frame;  ///< The longest Modbus frame.
};

/// "9600 8N1".
std::string line_text(const LineSettings& line);

}  // namespace io2mqtt::serial

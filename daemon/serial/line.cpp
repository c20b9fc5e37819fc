#include "serial/line.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "modbus/rtu.hpp"

namespace io2mqtt::serial {

LineTimes::LineTimes(const LineSettings& line, Millis least_gap) {
  const int bits = 1 + line.data_bits + (line.parity == Parity::none ? 0 : 1) + line.stop_bits;
  character = Duration(Seconds(bits)) / line.baud;
  // The specification counts 11 bits to a character, and fixes the gap above 19,200 baud.
  const Duration modbus_gap = std::max<Duration>(Duration(Seconds(std::max(bits, 11))) * 7 / 2 / line.baud, 1750us);
  gap = std::max<Duration>(modbus_gap, least_gap);
  pause = std::max<Duration>(modbus_gap, 50ms);
  frame = of(modbus::rtu::kMaxFrame);
}

std::string line_text(const LineSettings& line) {
  const char parity = std::string_view("NEOMS").at(static_cast<size_t>(line.parity));
  return fmt::format("{} {}{}{}", line.baud, line.data_bits, parity, line.stop_bits);
}

}  // namespace io2mqtt::serial

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "serial/line.hpp"

/// The commands of RFC 2217. Each is a code and then a value, as is its answer.
namespace io2mqtt::bridge::com_port {

enum class Code : uint8_t {
  signature,
  baud,
  data_bits,
  parity,
  stop_bits,
  control,
  line_state,
  modem_state,
  suspend,
  resume,
  line_state_mask,
  modem_state_mask,
  purge,
};

struct Command {
  Code code = Code::signature;
  uint32_t value = 0;
};

/// Nothing for an unknown code, a value of the wrong size, or the client's own signature.
std::optional<Command> parse(std::string_view bytes);

/// Whether the command sets or asks for a part of serial::LineControl.
bool concerns_line(const Command& command);
/// A question changes nothing, and neither does a value that the gateway does not offer.
void apply(const Command& command, serial::LineControl& control);
/// What holds now: the client sees a refusal by the difference.
std::string answer(const Command& command, const serial::LineControl& control);

std::string modem_notice(serial::ModemLines now, serial::ModemLines before, uint8_t mask);

}  // namespace io2mqtt::bridge::com_port

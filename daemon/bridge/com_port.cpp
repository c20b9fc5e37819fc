#include "bridge/com_port.hpp"

#include <algorithm>
#include <array>

namespace io2mqtt::bridge::com_port {
namespace {

/// In the order of their values, from 1.
constexpr std::array kParities{Parity::none, Parity::odd, Parity::even, Parity::mark, Parity::space};

/// Each switch has three values of `control`, from `ask`: ask, on, off.
struct Switch {
  uint32_t ask;
  bool serial::LineControl::*member;
};
constexpr std::array kSwitches{Switch{4, &serial::LineControl::sends_break}, Switch{7, &serial::LineControl::dtr},
                               Switch{10, &serial::LineControl::rts}};

std::string server_message(Code code, uint32_t value) {
  std::string bytes(1, static_cast<char>(100 + static_cast<int>(code)));
  for (int shift = code == Code::baud ? 24 : 0; shift >= 0; shift -= 8) bytes += static_cast<char>(value >> shift);
  return bytes;
}

uint32_t control_state(uint32_t value, const serial::LineControl& control) {
  for (const Switch& entry : kSwitches) {
    if (value >= entry.ask && value <= entry.ask + 2) return entry.ask + (control.*entry.member ? 1 : 2);
  }
  // The rest is flow control, which RS485 does not have: "none", for the direction in question.
  const bool inbound = (value >= 13 && value <= 16) || value == 18;
  return inbound ? 14 : 1;
}

uint32_t state_of(const Command& command, const serial::LineControl& control) {
  const LineSettings& line = control.settings;
  switch (command.code) {
    case Code::baud: return line.baud;
    case Code::data_bits: return line.data_bits;
    case Code::parity: return 1 + (std::find(kParities.begin(), kParities.end(), line.parity) - kParities.begin());
    case Code::stop_bits: return line.stop_bits;
    case Code::control: return control_state(command.value, control);
    default: return command.value;
  }
}

uint8_t modem_bits(serial::ModemLines lines) {
  return (lines.cts ? 0x10 : 0) | (lines.dsr ? 0x20 : 0) | (lines.ring ? 0x40 : 0) | (lines.carrier ? 0x80 : 0);
}

}  // namespace

std::optional<Command> parse(std::string_view bytes) {
  if (bytes.empty() || static_cast<uint8_t>(bytes.front()) > static_cast<uint8_t>(Code::purge)) return std::nullopt;
  Command command{static_cast<Code>(bytes.front())};
  bytes.remove_prefix(1);
  switch (command.code) {
    case Code::signature: return bytes.empty() ? std::optional(command) : std::nullopt;
    case Code::line_state:
    case Code::modem_state:
    case Code::suspend:
    case Code::resume: return command;
    default: break;
  }
  if (bytes.size() != (command.code == Code::baud ? 4U : 1U)) return std::nullopt;
  for (const char byte : bytes) command.value = command.value << 8 | static_cast<uint8_t>(byte);
  return command;
}

bool concerns_line(const Command& command) { return command.code >= Code::baud && command.code <= Code::control; }

void apply(const Command& command, serial::LineControl& control) {
  const uint32_t value = command.value;
  LineSettings& line = control.settings;
  if (command.code == Code::baud && value >= 300 && value <= 921600) line.baud = value;
  if (command.code == Code::data_bits && value >= 5 && value <= 8) line.data_bits = static_cast<uint8_t>(value);
  if (command.code == Code::parity && value >= 1 && value <= kParities.size()) line.parity = kParities.at(value - 1);
  if (command.code == Code::stop_bits && (value == 1 || value == 2)) line.stop_bits = static_cast<uint8_t>(value);
  if (command.code != Code::control) return;
  for (const Switch& entry : kSwitches) {
    if (value == entry.ask + 1 || value == entry.ask + 2) control.*entry.member = value == entry.ask + 1;
  }
}

std::string answer(const Command& command, const serial::LineControl& control) {
  std::string bytes = server_message(command.code, state_of(command, control));
  if (command.code == Code::signature) bytes.replace(1, 1, "io2mqtt");
  return bytes;
}

std::string modem_notice(serial::ModemLines now, serial::ModemLines before, uint8_t mask) {
  uint8_t changes = (modem_bits(now) ^ modem_bits(before)) >> 4;
  // Only the end of a ring counts as a change.
  if (now.ring) changes &= ~0x04;
  return server_message(Code::modem_state, (modem_bits(now) | changes) & mask);
}

}  // namespace io2mqtt::bridge::com_port

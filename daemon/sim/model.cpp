#include "sim/model.hpp"

#include <array>

namespace io2mqtt::sim {

bool Group::is_writable() const {
  return role != Role::level && role != Role::level_pulse && role != Role::frequency && role != Role::millivolts;
}

uint16_t Group::attributes() const {
  const bool configuration = role == Role::power_on || role == Role::pulse_ms || role == Role::filter_ms ||
                             role == Role::clear_on_read || role == Role::gain || role == Role::offset;
  return 1 | (is_writable() ? 2 : 0) | (configuration ? 4 : 0) | (role == Role::level ? 8 : 0) |
         (role == Role::level_pulse ? 16 : 0);
}

uint16_t Model::channels(Role role) const {
  for (const Group& group : groups) {
    if (group.role == role) return group.channels;
  }
  return 0;
}

std::vector<uint16_t> Model::common_registers(uint32_t serial_number) const {
  std::vector<uint16_t> registers(19);
  // The manuals give no model numbers or versions: these are the name's digits, and 1.0.
  for (const char letter : name) {
    if (letter >= '0' && letter <= '9') registers[1] = registers[1] * 10 + (letter - '0');
  }
  registers[2] = serial_number >> 16;
  registers[3] = serial_number & 0xFFFF;
  registers[4] = registers[6] = 1;
  registers[10] = 1;
  for (size_t i = 0; i < name.size(); ++i) registers[11 + i / 2] |= name[i] << (i % 2 == 0 ? 8 : 0);
  registers[16] = kFirstAddress;
  registers[18] = groups.size();
  for (const Group& group : groups) {
    registers[17] += group.registers();
    registers.push_back(group.channels);
    registers.push_back(group.place == Place::holding ? 0 : 1);
    registers.push_back(group.attributes());
    registers.push_back(group.is_float() ? 1 : 0);
  }
  return registers;
}

std::span<const Model> models() {
  static const std::array<Model, 5> all{{
      {"N7222",
       {{Role::level, 2, Place::both},
        {Role::level_pulse, 2, Place::both},
        {Role::relay, 2, Place::both},
        {Role::power_on, 2, Place::both},
        {Role::pulse_ms, 2}}},
      {"N7222W",
       {{Role::level, 2, Place::both},
        {Role::level_pulse, 2, Place::both},
        {Role::relay, 2, Place::both},
        {Role::power_on, 2, Place::both},
        {Role::pulse_ms, 2},
        {Role::filter_ms, 2}}},
      {"N7282P",
       {{Role::level, 8, Place::both},
        {Role::level_pulse, 8, Place::both},
        {Role::relay, 2, Place::both},
        {Role::power_on, 2, Place::both},
        {Role::pulse_ms, 2},
        {Role::rise_latch, 8},
        {Role::fall_latch, 8},
        {Role::rise_count, 8},
        {Role::fall_count, 8},
        {Role::edge_count, 8},
        {Role::filter_ms, 8},
        {Role::clear_on_read, 8},
        {Role::frequency, 8},
        {Role::filter_ms, 8}}},
      {"NA7348V",
       {{Role::level, 4, Place::both},
        {Role::level_pulse, 4, Place::both},
        {Role::volts, 8},
        {Role::gain, 8},
        {Role::offset, 8},
        {Role::millivolts, 8}}},
      {"T7004", {{Role::relay, 4, Place::coils}, {Role::power_on, 4, Place::coils}, {Role::pulse_ms, 4}}},
  }};
  return all;
}

}  // namespace io2mqtt::sim

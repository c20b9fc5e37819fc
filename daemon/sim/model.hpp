#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace io2mqtt::sim {

/// What a group of registers is for.
enum class Role : uint8_t {
  level,
  level_pulse,
  relay,
  power_on,
  pulse_ms,
  rise_latch,
  fall_latch,
  rise_count,
  fall_count,
  edge_count,
  filter_ms,
  clear_on_read,
  frequency,
  volts,
  gain,
  offset,
  millivolts,
};

enum class Place : uint8_t { holding, coils, both };

/// One value for each channel, at consecutive addresses.
struct Group {
  Role role;
  uint16_t channels;
  Place place = Place::holding;

  bool is_float() const { return role == Role::volts || role == Role::gain || role == Role::offset; }
  bool is_writable() const;
  uint16_t registers() const { return is_float() ? 2 * channels : channels; }
  /// The attribute bits of its entry in the group table.
  uint16_t attributes() const;
};

/// A model as its manual lays it out. The gateway's profiles are not used, so that each is a check on the other.
struct Model {
  static constexpr uint16_t kFirstAddress = 100;

  std::string_view name;
  std::vector<Group> groups;  ///< In the order of their addresses, with no gaps.

  uint16_t channels(Role role) const;
  /// The registers from address 0: identity and group table.
  std::vector<uint16_t> common_registers(uint32_t serial_number) const;
};

std::span<const Model> models();

}  // namespace io2mqtt::sim

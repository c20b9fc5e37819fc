#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "device/profile/profile.hpp"

namespace io2mqtt::sim {

using Bytes = std::vector<uint8_t>;

/// Modbus exception codes.
enum class Refusal : uint8_t { none, function, address, value };

struct Access {
  uint8_t function;
  Table table;
  uint16_t address;
};

/// The memory of a Modbus device. A bit is a value of 0 or 1. A refused request changes nothing.
class Unit {
 public:
  virtual ~Unit() = default;
  virtual Refusal read(Access access, std::span<uint16_t> values) = 0;
  virtual Refusal write(Access access, std::span<const uint16_t> values) = 0;
  /// Function 5 with a word that is neither on nor off, which some relay boards take for a time.
  virtual Refusal write_coil_word(uint16_t /*address*/, uint16_t /*word*/) { return Refusal::value; }
};

/// Carries out a request (a function code and its data), and appends the reply in the same form.
/// libmodbus's server side is no use here: it blocks, takes no descriptor past 1,023, and only serves plain arrays.
void answer(Unit& unit, std::span<const uint8_t> request, Bytes& reply);

/// Modbus RTU's checksum. It is 0 over a whole frame that is intact.
uint16_t rtu_crc(std::span<const uint8_t> bytes);

inline uint16_t word_at(std::span<const uint8_t> bytes, size_t at) { return bytes[at] << 8 | bytes[at + 1]; }

}  // namespace io2mqtt::sim

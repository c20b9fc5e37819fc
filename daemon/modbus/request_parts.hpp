#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "device/profile/profile.hpp"
#include "modbus/error.hpp"

namespace io2mqtt::modbus {

/// What another master's request reads and writes. Both are unset for a function that names no registers or bits.
struct RequestParts {
  std::optional<Block> read;
  std::optional<Block> written;
  /// One for each written register or bit. A coil is 0 or 1, unless function 5 carries a word of the maker's own.
  std::vector<uint16_t> words;
  /// Of function 22: the bits of the register that stay as they are. They are 0 in `words`.
  uint16_t kept_bits = 0;
};

/// Or the exception that the specification gives for a wrong length, count or range.
Expected<RequestParts, ExceptionCode> parts_of(std::string_view request);

}  // namespace io2mqtt::modbus

#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "device/values/read_plan.hpp"

namespace io2mqtt::modbus {

struct WriteRequest {
  Block block;
  std::vector<uint16_t> words;  ///< One for each register or coil.
  bool multiple = false;        ///< Functions 15 and 16, also for one value.
  bool raw_coil = false;        ///< Function 5 carries the word as it is, where some relay boards expect a time.

  auto operator<=>(const WriteRequest&) const = default;
};

/// Builds requests, and checks and decodes replies. All are bodies, whose unit id is the caller's to set and compare.
class ModbusCodec {
 public:
  virtual ~ModbusCodec() = default;

  virtual std::string build_read(Block block) = 0;
  virtual std::string build_write(const WriteRequest& write) = 0;
  /// False unless the reply is a sound one to a read of the block. There is one word for each register or bit.
  virtual bool decode_read(Block block, std::string_view reply, std::span<uint16_t> words) = 0;
  virtual bool is_echo(const WriteRequest& write, std::string_view reply) = 0;
};

/// The process's libmodbus, for any thread. libmodbus aborts on a descriptor above 1,023, so its first use must come
/// before any link is open. It throws if the system has no socket pair to give.
ModbusCodec& libmodbus_codec();

}  // namespace io2mqtt::modbus

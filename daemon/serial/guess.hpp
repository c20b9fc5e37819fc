#pragma once

#include <cstdint>
#include <string>

namespace io2mqtt::serial {

/// What some bytes on a transparent bridge are taken for. That is decided once, as they arrive, and never changes them.
/// Only the end of the reply to a request is looked for again, on the port's thread, so that the line is free at once.
struct Guess {
  enum class Role : uint8_t {
    unknown,
    request,  ///< A Modbus RTU request that a unit is to answer.
    reply,    ///< It answers or repeats what the other side has just said.
  };

  Role role = Role::unknown;
  std::string frame;  ///< The whole Modbus frame that ends with these bytes, if one does.
};

}  // namespace io2mqtt::serial

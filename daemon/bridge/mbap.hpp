#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "util/expected.hpp"

/// Modbus TCP: a header of six bytes before a body, which is a unit id, a function code and data.
namespace io2mqtt::mbap {

struct Message {
  uint16_t transaction = 0;
  std::string_view body;  ///< 2 to 254 bytes.
};

/// Takes the first message off `bytes`; nothing while it is incomplete. After an error the stream is of no more use.
Expected<std::optional<Message>> take(std::string_view& bytes);

std::string wrap(const Message& message);

}  // namespace io2mqtt::mbap

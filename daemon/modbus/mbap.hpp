#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "util/expected.hpp"

/// Modbus TCP: a header of six bytes before a body.
namespace io2mqtt::modbus::mbap {

inline constexpr size_t kHeaderSize = 6;

struct Message {
  uint16_t transaction = 0;
  std::string_view body;  ///< 2 to 254 bytes.
};

/// Takes a client's first message off `bytes`; nothing while it is incomplete. After an error the stream is of no more
/// use.
Expected<std::optional<Message>> take(std::string_view& bytes);

std::string wrap(const Message& message);

/// The first frame in `heard` that has the request's function and the transaction id, past any bytes before it.
/// Its unit is not looked at. Without a transaction id, its length must be right instead.
std::optional<std::string_view> find_reply(std::string_view request, std::optional<uint16_t> transaction,
                                           std::string_view heard);

}  // namespace io2mqtt::modbus::mbap

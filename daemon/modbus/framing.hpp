#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "device/profile/module_spec.hpp"

namespace io2mqtt::modbus {

/// A request as it goes on the wire.
struct Request {
  std::string body;
  Framing framing = Framing::tcp;
  uint16_t transaction = 0;
  bool numbered = false;  ///< Its reply will carry the transaction id.
};

std::string frame_of(const Request& request);

/// A sound frame among the bytes that were heard.
struct FoundReply {
  size_t begin = 0;
  size_t end = 0;
  std::string_view body;  ///< Points into the bytes, or into `scratch`.
};

/// The first frame that may answer the request. `silent` says that no more bytes are coming.
std::optional<FoundReply> find_reply(const Request& request, std::string_view heard, bool silent, std::string& scratch);

}  // namespace io2mqtt::modbus

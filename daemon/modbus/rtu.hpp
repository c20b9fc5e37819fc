#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "modbus/body.hpp"

/// Modbus RTU frames: a body and its CRC.
namespace io2mqtt::modbus::rtu {

inline constexpr size_t kMaxFrame = kMaxBody + 2;

inline std::string_view body_of(std::string_view frame) { return frame.substr(0, frame.size() - 2); }

/// The body with its CRC.
std::string seal(std::string_view body);
bool is_frame(std::string_view bytes);

/// The first frame in `heard` that has the request's unit and function, past any bytes before it. A reply whose length
/// the specification gives is found with its last byte; any other only once the line is `silent`.
std::optional<std::string_view> find_reply(std::string_view request, std::string_view heard, bool silent);
/// The same for a master's request, before which only stray zeros are passed over.
std::optional<std::string_view> find_request(std::string_view heard, bool silent);

}  // namespace io2mqtt::modbus::rtu

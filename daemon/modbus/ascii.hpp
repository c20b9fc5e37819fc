#pragma once

#include <optional>
#include <string>
#include <string_view>

/// Modbus ASCII frames: a colon, the body and its checksum in hexadecimal digits, and CR LF.
namespace io2mqtt::modbus::ascii {

std::string seal(std::string_view body);

/// The first frame in `heard` that is sound and has the request's unit and function. Its body is put into `body`.
std::optional<std::string_view> find_reply(std::string_view request, std::string_view heard, std::string& body);

}  // namespace io2mqtt::modbus::ascii

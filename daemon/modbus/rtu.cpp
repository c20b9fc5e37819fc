#include "modbus/rtu.hpp"

namespace io2mqtt::modbus::rtu {
namespace {

uint16_t crc(std::string_view bytes) {
  uint16_t sum = 0xFFFF;
  for (const char byte : bytes) {
    sum ^= static_cast<uint8_t>(byte);
    for (int bit = 0; bit < 8; ++bit) sum = (sum >> 1) ^ ((sum & 1) != 0 ? 0xA001 : 0);
  }
  return sum;
}

/// Some makers give a standard function a length of their own, so silence may end any frame.
std::optional<std::string_view> leading_frame(std::string_view bytes, std::optional<size_t> body_size, bool silent) {
  if (body_size && *body_size + 2 <= bytes.size() && is_frame(bytes.substr(0, *body_size + 2))) {
    return bytes.substr(0, *body_size + 2);
  }
  if (silent && is_frame(bytes)) return bytes;
  return std::nullopt;
}

}  // namespace

std::string seal(std::string_view body) {
  const uint16_t sum = crc(body);
  return std::string(body) + static_cast<char>(sum & 0xFF) + static_cast<char>(sum >> 8);
}

bool is_frame(std::string_view bytes) { return bytes.size() >= 4 && bytes.size() <= kMaxFrame && crc(bytes) == 0; }

std::optional<std::string_view> find_reply(std::string_view request, std::string_view heard, bool silent) {
  for (; heard.size() >= 4; heard.remove_prefix(1)) {
    if (unit_of(heard) != unit_of(request) || !answers_function(request, function_of(heard))) continue;
    const auto size = reply_size(function_of(request), heard);
    if (const auto frame = leading_frame(heard, size, silent)) return frame;
    // The reply may still be arriving, and its data may look like a frame.
    if (!size || (*size + 2 > heard.size() && *size <= kMaxBody && has_shape_for(request, heard))) break;
  }
  return std::nullopt;
}

std::optional<std::string_view> find_request(std::string_view heard, bool silent) {
  for (; heard.size() >= 4; heard.remove_prefix(1)) {
    if (const auto frame = leading_frame(heard, request_size(heard), silent)) return frame;
    if (heard.front() != '\0') break;
  }
  return std::nullopt;
}

}  // namespace io2mqtt::modbus::rtu

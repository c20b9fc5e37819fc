#include "link/serial/rtu.hpp"

namespace io2mqtt::rtu {
namespace {

constexpr uint8_t kExceptionBit = 0x80;
/// As a frame's size: nothing but the silence after it tells.
constexpr size_t kUnknownSize = 0;

uint16_t crc(std::string_view bytes) {
  uint16_t sum = 0xFFFF;
  for (const char byte : bytes) {
    sum ^= static_cast<uint8_t>(byte);
    for (int bit = 0; bit < 8; ++bit) sum = (sum >> 1) ^ ((sum & 1) != 0 ? 0xA001 : 0);
  }
  return sum;
}

/// The size of a frame with a byte count at `index`; the least it can be, until that byte has come.
size_t counted_size(std::string_view start, size_t index) {
  return index + 3 + (start.size() > index ? byte_at(start, index) : 0);
}

size_t reply_size(uint8_t asked, std::string_view start) {
  if (function_of(start) != asked) return 5;
  switch (asked) {
    case 0x01:
    case 0x02:
    case 0x03:
    case 0x04:
    case 0x0C:
    case 0x11:
    case 0x14:
    case 0x15:
    case 0x17: return counted_size(start, 2);
    case 0x05:
    case 0x06:
    case 0x0B:
    case 0x0F:
    case 0x10: return 8;
    case 0x07: return 5;
    case 0x16: return 10;
    case 0x18: return counted_size(start, 3);
    default: return kUnknownSize;
  }
}

size_t request_size(std::string_view start) {
  switch (function_of(start)) {
    case 0x01:
    case 0x02:
    case 0x03:
    case 0x04:
    case 0x05:
    case 0x06: return 8;
    case 0x0F:
    case 0x10: return counted_size(start, 6);
    case 0x16: return 10;
    case 0x17: return counted_size(start, 10);
    default: return kUnknownSize;
  }
}

/// Some makers give a standard function a length of their own, so silence may end any frame.
std::optional<std::string_view> leading_frame(std::string_view bytes, size_t size, bool silent) {
  if (size <= bytes.size() && is_frame(bytes.substr(0, size))) return bytes.substr(0, size);
  if (silent && is_frame(bytes)) return bytes;
  return std::nullopt;
}

}  // namespace

std::string seal(std::string_view body) {
  const uint16_t sum = crc(body);
  return std::string(body) + static_cast<char>(sum & 0xFF) + static_cast<char>(sum >> 8);
}

bool is_frame(std::string_view bytes) { return bytes.size() >= 4 && bytes.size() <= kMaxFrame && crc(bytes) == 0; }

std::string refuse(std::string_view request, Refusal why) {
  return {request.at(0), static_cast<char>(function_of(request) | kExceptionBit), static_cast<char>(why)};
}

std::string acknowledge(std::string_view request) {
  const bool many = function_of(request) == 0x0F || function_of(request) == 0x10;
  return std::string(many ? request.substr(0, 6) : request);
}

bool only_reads(std::string_view request) {
  switch (function_of(request)) {
    case 0x01:
    case 0x02:
    case 0x03:
    case 0x04:
    case 0x07:
    case 0x0B:
    case 0x0C:
    case 0x11:
    case 0x14:
    case 0x18: return true;
    case 0x08: {
      // Diagnostics: the loopback test, the diagnostic register and the counters. The others restart, mute or clear.
      if (request.size() < 4 || byte_at(request, 2) != 0) return false;
      const uint8_t test = byte_at(request, 3);
      return test == 0x00 || test == 0x02 || (test >= 0x0B && test <= 0x12);
    }
    case 0x2B: return request.size() > 2 && byte_at(request, 2) == 0x0E;  // Device identification.
    default: return false;
  }
}

std::optional<std::string_view> find_reply(std::string_view request, std::string_view heard, bool silent) {
  const uint8_t asked = function_of(request);
  for (; heard.size() >= 4; heard.remove_prefix(1)) {
    if (unit_of(heard) != unit_of(request)) continue;
    if (function_of(heard) != asked && function_of(heard) != (asked | kExceptionBit)) continue;
    const size_t size = reply_size(asked, heard);
    if (const auto frame = leading_frame(heard, size, silent)) return frame;
    // This one may still be arriving, and its data may look like a frame.
    if (size == kUnknownSize || (size > heard.size() && size <= kMaxFrame)) break;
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

}  // namespace io2mqtt::rtu

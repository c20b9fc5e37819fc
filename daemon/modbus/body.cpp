#include "modbus/body.hpp"

namespace io2mqtt::modbus {
namespace {

size_t counted_size(std::string_view start, size_t index) {
  return index + 1 + (start.size() > index ? byte_at(start, index) : 0);
}

/// The bytes after the function code that every reply to the request begins with: a byte count, or an address.
std::string reply_start(std::string_view request) {
  if (request.size() < 6) return {};
  switch (function_of(request)) {
    case 0x01:
    case 0x02: return {static_cast<char>((word_at(request, 4) + 7) / 8)};
    case 0x03:
    case 0x04:
    case 0x17: return {static_cast<char>(word_at(request, 4) * 2)};
    case 0x05:
    case 0x06:
    case 0x0F:
    case 0x10:
    case 0x16: return std::string(request.substr(2, 2));
    default: return {};
  }
}

}  // namespace

std::string refuse(std::string_view request, ExceptionCode why) {
  return {request.at(0), static_cast<char>(function_of(request) | kExceptionBit), static_cast<char>(why)};
}

std::string acknowledge(std::string_view request) {
  const bool many = function_of(request) == 0x0F || function_of(request) == 0x10;
  return std::string(many ? request.substr(0, 6) : request);
}

bool is_plain_read(std::string_view request) { return function_of(request) >= 0x01 && function_of(request) <= 0x04; }

bool may_equal_its_reply(std::string_view body) {
  const uint8_t function = function_of(body);
  return !is_plain_read(body) && function != 0x0F && function != 0x10 && function != 0x17 && function < kExceptionBit;
}

bool only_reads(std::string_view request) {
  switch (function_of(request)) {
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
    default: return is_plain_read(request);
  }
}

std::optional<size_t> reply_size(uint8_t asked_function, std::string_view start) {
  if (function_of(start) != asked_function) return 3;
  switch (asked_function) {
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
    case 0x10: return 6;
    case 0x07: return 3;
    case 0x16: return 8;
    case 0x18: return counted_size(start, 3);
    default: return std::nullopt;
  }
}

std::optional<size_t> request_size(std::string_view start) {
  switch (function_of(start)) {
    case 0x01:
    case 0x02:
    case 0x03:
    case 0x04:
    case 0x05:
    case 0x06: return 6;
    case 0x0F:
    case 0x10: return counted_size(start, 6);
    case 0x16: return 8;
    case 0x17: return counted_size(start, 10);
    default: return std::nullopt;
  }
}

bool has_shape_for(std::string_view request, std::string_view reply) {
  if (function_of(reply) != function_of(request)) return answers_function(request, function_of(reply));
  const std::string start = reply_start(request);
  return start.starts_with(reply.substr(2, start.size()));
}

bool replies_look_alike(std::string_view request, std::string_view other) {
  return function_of(request) == function_of(other) && reply_start(request) == reply_start(other);
}

}  // namespace io2mqtt::modbus

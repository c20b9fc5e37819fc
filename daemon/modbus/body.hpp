#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "modbus/error.hpp"

// A body is what every framing carries: a unit id, a function code and data.
namespace io2mqtt::modbus {

inline constexpr size_t kMaxBody = 254;
inline constexpr uint8_t kBroadcast = 0;
inline constexpr uint8_t kExceptionBit = 0x80;

inline uint8_t byte_at(std::string_view bytes, size_t index) { return static_cast<uint8_t>(bytes.at(index)); }
inline uint16_t word_at(std::string_view bytes, size_t index) {
  return static_cast<uint16_t>(byte_at(bytes, index) << 8 | byte_at(bytes, index + 1));
}
inline uint8_t unit_of(std::string_view body) { return byte_at(body, 0); }
inline uint8_t function_of(std::string_view body) { return byte_at(body, 1); }
inline bool is_exception(std::string_view reply) { return reply.size() == 3 && function_of(reply) >= kExceptionBit; }

/// The body of an exception reply.
std::string refuse(std::string_view request, ExceptionCode why);
/// The body that a unit would answer with, had the write not been a broadcast.
std::string acknowledge(std::string_view request);
/// Whether the specification says that the request changes nothing. A maker's own function might.
bool only_reads(std::string_view request);
/// Functions 1 to 4.
bool is_plain_read(std::string_view request);
/// Whether a request and its reply can be the same bytes, as with a write to one register. A maker's own function may.
bool may_equal_its_reply(std::string_view body);

/// Whether a reply with this function code is one to the request's function, or an exception to it.
inline bool answers_function(std::string_view request, uint8_t function) {
  return function == function_of(request) || function == (function_of(request) | kExceptionBit);
}

/// The size of the reply that begins with `start`, or the least that it can be until its byte count has come.
/// Nothing if the specification does not give it.
std::optional<size_t> reply_size(uint8_t asked_function, std::string_view start);
/// The same for a request.
std::optional<size_t> request_size(std::string_view start);

/// Whether function, size and address are those that a reply to the request has. The unit is not compared, and the
/// reply may be incomplete.
bool has_shape_for(std::string_view request, std::string_view reply);
/// Whether has_shape_for() cannot tell the two requests' replies apart, exceptions aside.
bool replies_look_alike(std::string_view request, std::string_view other);

}  // namespace io2mqtt::modbus

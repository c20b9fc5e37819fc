#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

/// Modbus RTU frames: a unit id, a function code, data and a CRC. A body is a frame without its CRC.
namespace io2mqtt::rtu {

inline constexpr size_t kMaxFrame = 256;
inline constexpr uint8_t kBroadcast = 0;

/// The exceptions that the gateway gives in its own name.
enum class Refusal : uint8_t { illegal_function = 0x01, busy = 0x06, no_path = 0x0A, no_reply = 0x0B };

inline uint8_t byte_at(std::string_view bytes, size_t index) { return static_cast<uint8_t>(bytes.at(index)); }
inline uint8_t unit_of(std::string_view body) { return byte_at(body, 0); }
inline uint8_t function_of(std::string_view body) { return byte_at(body, 1); }
inline std::string_view body_of(std::string_view frame) { return frame.substr(0, frame.size() - 2); }

/// The body with its CRC.
std::string seal(std::string_view body);
bool is_frame(std::string_view bytes);

/// The body of an exception reply.
std::string refuse(std::string_view request, Refusal why);
/// The body that a unit would answer with, had the write not been a broadcast.
std::string acknowledge(std::string_view request);
/// Whether the specification says that the request changes nothing. A maker's own function might.
bool only_reads(std::string_view request);

/// The part of `heard` that answers `request`, past any noise before it. A reply whose length the specification
/// gives is found with its last byte; any other only once the line is `silent`.
std::optional<std::string_view> find_reply(std::string_view request, std::string_view heard, bool silent);

/// The same for a master's request, before which only stray zeros are passed over.
std::optional<std::string_view> find_request(std::string_view heard, bool silent);

}  // namespace io2mqtt::rtu

#pragma once

#include <array>
#include <string_view>

// How the files spell each enumeration, in the order of its values.
namespace io2mqtt::config {

template <class... Text>
constexpr auto words(Text... text) {
  return std::array{std::string_view(text)...};
}

inline constexpr auto kLogLevelWords = words("debug", "info", "warning", "error");
inline constexpr auto kLanguageWords = words("en", "zh");
inline constexpr auto kVersionWords = words("auto", "5", "3.1.1");
inline constexpr auto kFramingWords = words("tcp", "rtu", "ascii");
inline constexpr auto kAcceptWords = words("configured", "any");
inline constexpr auto kParityWords = words("none", "even", "odd", "mark", "space");
inline constexpr auto kProtocolWords = words("transparent", "modbus", "rfc2217");
inline constexpr auto kModeWords = words("tcp-server", "tcp-client", "udp-server", "udp-client", "serial", "mqtt");
inline constexpr auto kTableWords = words("coil", "discrete", "holding", "input");
inline constexpr auto kTypeWords =
    words("bool", "u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "string", "f16", "bcd16", "bcd32", "hex");
inline constexpr auto kOrderWords = words("ABCD", "CDAB", "BADC", "DCBA");

template <size_t N, class Enum>
std::string_view word_for(const std::array<std::string_view, N>& spellings, Enum value) {
  return spellings.at(static_cast<size_t>(value));
}

}  // namespace io2mqtt::config

#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/syntax/report.hpp"

// nlohmann/json keeps no places, stops at the first mistake and refuses trailing commas. So the structure is read here,
// and the library decodes the numbers and escapes.
namespace io2mqtt::config {

inline constexpr size_t kMaxFileBytes = 16U << 20;

struct Node {
  /// A mistaken value has been reported already.
  enum class Type : uint8_t { mistaken, null, boolean, number, string, array, object };

  Type type = Type::mistaken;
  Place place;
  std::string key;  ///< In an object, as is `key_place`.
  Place key_place;
  bool boolean = false;
  double number = 0;
  std::string text;
  std::vector<Node> children;  ///< Of an object, only the first with each key.
};

/// Reads a file's bytes as JSON with comments. Nothing if a mistake hides the structure.
std::optional<Node> parse_document(std::string_view bytes, Report& report, uint32_t file = 0);

}  // namespace io2mqtt::config

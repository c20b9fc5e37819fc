#pragma once

#include <nlohmann/json.hpp>
#include <string>

namespace io2mqtt {

/// Keeps keys in the order they were added. Slow to compile: include it from source files, not from headers.
using Json = nlohmann::ordered_json;

/// Strict JSON in valid UTF-8, whatever bytes the strings hold.
inline std::string to_text(const Json& json, int indent = -1) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

}  // namespace io2mqtt

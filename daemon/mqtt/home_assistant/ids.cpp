#include "mqtt/home_assistant/ids.hpp"

#include <fmt/core.h>

namespace io2mqtt::mqtt::home_assistant {
namespace {

/// An underscore is always followed by two hex digits, which leaves "__" free to join parts.
std::string escaped(std::string_view text) {
  std::string id;
  for (const char c : text) {
    if ((c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '-') {
      id += c;
    } else {
      id += fmt::format("_{:02x}", static_cast<unsigned char>(c));
    }
  }
  return id;
}

}  // namespace

std::string device_id(std::string_view base_topic, std::string_view name) {
  return fmt::format("io2mqtt__{}__{}", escaped(base_topic), escaped(name));
}

std::string discovery_topic(std::string_view prefix, std::string_view device) {
  return fmt::format("{}/device/{}/config", prefix, device);
}

bool is_discovery_topic(std::string_view topic) {
  if (!topic.ends_with("/config")) return false;
  const std::string_view stem = topic.substr(0, topic.rfind('/'));
  return stem.substr(0, stem.rfind('/')).ends_with("/device");
}

std::string component_key(std::string_view point, Platform platform) {
  return fmt::format("{}-{}", point, platform_name(platform));
}

std::string_view platform_of(std::string_view key) { return key.substr(key.rfind('-') + 1); }

std::string unique_id(std::string_view device, std::string_view key) { return fmt::format("{}__{}", device, key); }

}  // namespace io2mqtt::mqtt::home_assistant

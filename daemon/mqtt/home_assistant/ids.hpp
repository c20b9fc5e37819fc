#pragma once

#include <set>
#include <string>
#include <string_view>

#include "device/profile/device_class.hpp"

// Users' settings in Home Assistant are tied to these ids, so the ids depend on the base topic and on names alone.
namespace io2mqtt::mqtt::home_assistant {

/// No module may have this name, so the gateway's device and topics are made like a module's.
inline constexpr const char* kGatewayName = "gateway";

/// The keys of a device's components.
using Keys = std::set<std::string>;

/// Within Home Assistant's id alphabet, and different for every pair of arguments.
std::string device_id(std::string_view base_topic, std::string_view name);
std::string discovery_topic(std::string_view prefix, std::string_view device);
/// Of any device, under any prefix.
bool is_discovery_topic(std::string_view topic);

/// A point has at most one entity on each platform. One that changes platform thus gets a new key, and the same
/// message can remove the old one.
std::string component_key(std::string_view point, Platform platform);
std::string_view platform_of(std::string_view key);
std::string unique_id(std::string_view device, std::string_view key);

}  // namespace io2mqtt::mqtt::home_assistant

#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "config/config.hpp"
#include "device/profile/device_class.hpp"
#include "mqtt/home_assistant/device_description.hpp"
#include "util/json.hpp"

namespace io2mqtt::mqtt::home_assistant {

/// One entity, without its ids.
struct Component {
  std::string point;
  Platform platform;
  Json config;
};

/// `topic` is the device's own, such as "io2mqtt/pump-house". A component without a state topic uses `topic`/state.
std::vector<Component> module_components(const DeviceDescription& description, std::string_view topic,
                                         Language language);
std::vector<Component> gateway_components(std::string_view topic, Language language);

}  // namespace io2mqtt::mqtt::home_assistant

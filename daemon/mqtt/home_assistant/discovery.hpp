#pragma once

#include <string>

#include "config/config.hpp"
#include "mqtt/home_assistant/device_description.hpp"
#include "mqtt/home_assistant/ids.hpp"

namespace io2mqtt::mqtt::home_assistant {

/// One device's discovery message.
struct Discovery {
  std::string payload;  ///< Empty: the device is withdrawn.
  Keys keys;            ///< The components that exist once it is processed.
  /// It removes something. A device that stays needs a second message, without the removal marks.
  bool removes = false;
};

/// `announced` are the components that Home Assistant may have: those that are no longer wanted get a removal mark.
Discovery module_discovery(const std::string& base_topic, Language language, const DeviceDescription& description,
                           const Keys& announced);
Discovery gateway_discovery(const std::string& base_topic, Language language, const Keys& announced);

}  // namespace io2mqtt::mqtt::home_assistant

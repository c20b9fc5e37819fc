#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "device/profile/layout.hpp"

namespace io2mqtt::mqtt::home_assistant {

/// All that a module's discovery message is made from. It is kept in place of the message, which is far larger.
struct DeviceDescription {
  std::string name;
  std::shared_ptr<const Layout> layout;         ///< Null until the model is known.
  std::map<std::string, PointOptions> options;  ///< The points that the configuration mentions.
  uint32_t serial_number = 0;
  std::string firmware;
  bool operator==(const DeviceDescription&) const = default;
};

}  // namespace io2mqtt::mqtt::home_assistant

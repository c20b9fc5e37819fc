#pragma once

#include <cstdint>
#include <optional>

#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// What one session may use: the least of the configuration, the broker's earlier refusals and its CONNACK.
struct BrokerLimits {
  bool retain = true;
  int max_qos = 1;
  bool wildcards = true;
  size_t unacknowledged = UINT16_MAX;  ///< Messages of QoS 1.
  size_t packet_bytes = SIZE_MAX;
  std::optional<Seconds> keepalive;  ///< The broker's, if it sets one.
};

}  // namespace io2mqtt::mqtt::client

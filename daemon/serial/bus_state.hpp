#pragma once

#include <functional>
#include <string>

#include "serial/bridge_queue.hpp"
#include "serial/monitor.hpp"

namespace io2mqtt::serial {

/// What a bus's bridges and its port's thread share.
struct BusState {
  /// `changed` is the monitor's.
  BusState(const std::string& bus, const PortConfig& port, std::function<void()> changed)
      : name(bus),
        config(port),
        monitor({.name = bus, .device = port.device, .line = line_text(port.line), .error = "not opened yet"},
                std::move(changed)) {}

  const std::string name;
  const PortConfig config;
  BusMonitor monitor;
  BridgeQueue queue{monitor};
};

}  // namespace io2mqtt::serial

#include "bridge/bus.hpp"

#include <algorithm>

namespace io2mqtt::bridge {

Bus::Bus(net::EventLoop& loop, const BusConfig& config, Handlers handlers)
    : loop_(loop),
      received_(std::move(handlers.received)),
      shared_(std::make_shared<serial::BusState>(config.name, config.port, std::move(handlers.changed))) {
  set_bridges(config.bridges);
}

Bus::~Bus() {
  shared_->monitor.detach();
  set_bridges({});
}

std::unique_ptr<Bridge> Bus::make_bridge(const BridgeConfig& config) {
  const BridgeSetting setting{loop_.context(), *shared_, config, [this](const auto&) { show_bridges(); }};
  switch (config.mode) {
    case BridgeMode::tcp_server:
    case BridgeMode::tcp_client: return make_tcp_bridge(setting);
    case BridgeMode::serial: return make_serial_bridge(setting);
    case BridgeMode::mqtt: return make_mqtt_bridge(setting, received_);
    default: return make_udp_bridge(setting);
  }
}

void Bus::set_bridges(const std::vector<BridgeConfig>& wanted) {
  loop_.run([&] {
    Bridges old = std::exchange(bridges_, Bridges(wanted.size()));
    for (size_t index = 0; index < wanted.size(); ++index) {
      const auto same =
          std::ranges::find_if(old, [&](const auto& one) { return one && one->config() == wanted[index]; });
      if (same != old.end()) bridges_[index] = std::move(*same);
    }
    // The old ones go first, since a new one may want the same port.
    old.clear();
    for (size_t index = 0; index < wanted.size(); ++index) {
      if (!bridges_[index]) bridges_[index] = make_bridge(wanted[index]);
    }
    show_bridges();
  });
}

void Bus::show_bridges() {
  std::vector<BridgeStatus> statuses;
  for (const auto& bridge : bridges_) {
    if (bridge) statuses.push_back(bridge->status());
  }
  shared_->monitor.set(&BusStatus::bridges, statuses);
}

/// The destructor waits for the loop, and so for this work.
void Bus::transmit(const std::string& bytes) {
  loop_.post([this, bytes] {
    for (const auto& bridge : bridges_) bridge->transmit(bytes);
  });
}

}  // namespace io2mqtt::bridge

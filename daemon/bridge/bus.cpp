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

std::unique_ptr<Bridge> Bus::make_bridge(const BridgeConfig& config) const {
  const BridgeSetting setting{loop_.context(), shared_->queue,  shared_->monitor,
                              shared_->name,   shared_->config, config};
  switch (config.mode) {
    case BridgeMode::tcp_server: return make_tcp_server(setting);
    case BridgeMode::tcp_client: return make_tcp_client(setting);
    case BridgeMode::udp_server: return make_udp_server(setting);
    case BridgeMode::udp_client: return make_udp_client(setting);
    case BridgeMode::serial: return make_serial_bridge(setting);
    default: return make_mqtt_bridge(setting, received_);
  }
}

/// Leaves a place for each wanted bridge, empty unless one is running unchanged. Returns the others.
Bus::Bridges Bus::keep_only(const std::vector<BridgeConfig>& wanted) {
  const std::lock_guard lock(mutex_);
  Bridges others = std::exchange(bridges_, Bridges(wanted.size()));
  for (size_t index = 0; index < wanted.size(); ++index) {
    const auto same =
        std::ranges::find_if(others, [&](const auto& one) { return one && one->config() == wanted[index]; });
    if (same != others.end()) bridges_[index] = std::move(*same);
  }
  return others;
}

void Bus::set_bridges(const std::vector<BridgeConfig>& bridges) {
  loop_.run([&] {
    // The old ones go first, since a new one may want the same port.
    keep_only(bridges).clear();
    for (size_t index = 0; index < bridges.size(); ++index) {
      if (bridges_[index]) continue;
      auto bridge = make_bridge(bridges[index]);
      const std::lock_guard lock(mutex_);
      bridges_[index] = std::move(bridge);
    }
    shared_->monitor.announce_change();
  });
}

void Bus::transmit(const std::string& bytes) {
  const std::lock_guard lock(mutex_);
  for (const auto& bridge : bridges_) {
    if (bridge) bridge->transmit(bytes);
  }
}

BusStatus Bus::status() const {
  BusStatus status = shared_->monitor.status();
  const std::lock_guard lock(mutex_);
  for (const auto& bridge : bridges_) {
    if (bridge) status.bridges.push_back(bridge->status());
  }
  return status;
}

}  // namespace io2mqtt::bridge

#include "bridge/bus.hpp"

#include <algorithm>
#include <mutex>

#include "bridge/bridge.hpp"
#include "serial/bus_state.hpp"

namespace io2mqtt::bridge {

struct Bus::State {
  using Bridges = std::vector<std::unique_ptr<Bridge>>;

  net::EventLoop& loop;
  std::string name;
  PortConfig port;
  std::function<void(std::string)> received;
  std::shared_ptr<serial::BusState> shared;
  /// Not held while a bridge is made or destroyed: that may call a handler, which may ask for the status.
  std::mutex mutex;
  Bridges bridges;

  std::unique_ptr<Bridge> make_bridge(const BridgeConfig& config) const {
    const BridgeSetting setting{loop.context(), shared->queue, shared->monitor, name, port, config};
    switch (config.mode) {
      case BridgeMode::tcp_server: return make_tcp_server(setting);
      case BridgeMode::tcp_client: return make_tcp_client(setting);
      case BridgeMode::udp_server: return make_udp_server(setting);
      case BridgeMode::udp_client: return make_udp_client(setting);
      case BridgeMode::serial: return make_serial_bridge(setting);
      default: return make_mqtt_bridge(setting, received);
    }
  }

  /// Leaves a place for each wanted bridge, empty unless one is running unchanged. Returns the others.
  Bridges keep_only(const std::vector<BridgeConfig>& wanted) {
    const std::lock_guard lock(mutex);
    Bridges others = std::exchange(bridges, Bridges(wanted.size()));
    for (size_t index = 0; index < wanted.size(); ++index) {
      const auto same = std::find_if(others.begin(), others.end(),
                                     [&](const auto& bridge) { return bridge && bridge->config() == wanted[index]; });
      if (same != others.end()) bridges[index] = std::move(*same);
    }
    return others;
  }

  void set_bridges(const std::vector<BridgeConfig>& wanted) {
    // The old ones go first, since a new one may want the same port.
    keep_only(wanted).clear();
    for (size_t index = 0; index < wanted.size(); ++index) {
      if (bridges[index]) continue;
      auto bridge = make_bridge(wanted[index]);
      const std::lock_guard lock(mutex);
      bridges[index] = std::move(bridge);
    }
    shared->monitor.announce_change();
  }
};

Bus::Bus(net::EventLoop& loop, const BusConfig& config, Handlers handlers)
    : state_(new State{loop, config.name, config.port, std::move(handlers.received),
                       std::make_shared<serial::BusState>(config.name, config.port, std::move(handlers.changed))}) {
  set_bridges(config.bridges);
}

Bus::~Bus() {
  state_->shared->monitor.detach();
  set_bridges({});
}

std::shared_ptr<serial::BusState> Bus::shared() const { return state_->shared; }

void Bus::set_bridges(const std::vector<BridgeConfig>& bridges) {
  state_->loop.run([&] { state_->set_bridges(bridges); });
}

void Bus::transmit(const std::string& bytes) {
  const std::lock_guard lock(state_->mutex);
  for (const auto& bridge : state_->bridges) {
    if (bridge) bridge->transmit(bytes);
  }
}

BusStatus Bus::status() const {
  BusStatus status = state_->shared->monitor.status();
  const std::lock_guard lock(state_->mutex);
  for (const auto& bridge : state_->bridges) {
    if (bridge) status.bridges.push_back(bridge->status());
  }
  return status;
}

std::vector<BusFrame> Bus::frames() const { return state_->shared->monitor.frames(); }

}  // namespace io2mqtt::bridge

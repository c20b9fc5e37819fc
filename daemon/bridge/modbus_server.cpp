#include "bridge/modbus_server.hpp"

#include <algorithm>
#include <iterator>

#include "bridge/bridge.hpp"
#include "bridge/unit_router.hpp"

namespace io2mqtt::bridge {

/// Lives on the loop.
class ModbusServers::Server {
 public:
  Server(asio::io_context& context, const ModbusServerConfig& config, const Handlers& handlers)
      : router_(std::make_shared<UnitRouter>(config, handlers)) {
    bridge_ = make_tcp_bridge({.context = context,
                               .bus = router_->bus(),
                               .config = bridge_config(config),
                               .changed = [this] { show_listener(); },
                               .title = router_->title(),
                               .has_broadcast = false,
                               .overflowed = [this] { router_->count(polling::ForwardedReply::End::busy); }});
    show_listener();
  }
  ~Server() { bridge_.reset(); }

  bool listens_as(const ModbusServerConfig& config) const { return bridge_->config() == bridge_config(config); }
  void reconfigure(const ModbusServerConfig& config) { router_->reconfigure(config); }
  ModbusServerStatus status() const { return router_->status(); }

 private:
  void show_listener() {
    if (bridge_) router_->show_listener(bridge_->status());
  }

  static BridgeConfig bridge_config(const ModbusServerConfig& config) {
    return {.protocol = BridgeProtocol::modbus, .bind = config.bind, .port = config.port, .allow = config.allow};
  }

  std::shared_ptr<UnitRouter> router_;
  std::unique_ptr<Bridge> bridge_;
};

ModbusServers::ModbusServers(net::EventLoop& loop, Handlers handlers) : loop_(loop), handlers_(std::move(handlers)) {}

ModbusServers::~ModbusServers() { close_all_but({}); }

void ModbusServers::close_all_but(const std::vector<ModbusServerConfig>& wanted) {
  loop_.run([&] {
    const std::scoped_lock lock(mutex_);
    std::erase_if(servers_, [&](const auto& server) {
      return std::ranges::none_of(wanted, [&](const ModbusServerConfig& config) { return server->listens_as(config); });
    });
  });
}

void ModbusServers::open(const std::vector<ModbusServerConfig>& wanted) {
  loop_.run([&] {
    for (const ModbusServerConfig& config : wanted) {
      const auto running = std::ranges::find_if(servers_, [&](const auto& one) { return one->listens_as(config); });
      if (running != servers_.end()) {
        (*running)->reconfigure(config);
        continue;
      }
      auto server = std::make_unique<Server>(loop_.context(), config, handlers_);
      const std::scoped_lock lock(mutex_);
      servers_.push_back(std::move(server));
    }
  });
}

std::vector<ModbusServerStatus> ModbusServers::statuses() const {
  const std::scoped_lock lock(mutex_);
  std::vector<ModbusServerStatus> statuses;
  std::ranges::transform(servers_, std::back_inserter(statuses), [](const auto& server) { return server->status(); });
  return statuses;
}

}  // namespace io2mqtt::bridge

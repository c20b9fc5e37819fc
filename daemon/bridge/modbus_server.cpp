#include "bridge/modbus_server.hpp"

#include <algorithm>

#include "bridge/unit_router.hpp"

namespace io2mqtt::bridge {
namespace {

BridgeConfig listener_of(const ModbusServerConfig& config) {
  return {.protocol = BridgeProtocol::modbus, .bind = config.bind, .port = config.port, .allow = config.allow};
}

}  // namespace

ModbusServers::ModbusServers(net::EventLoop& loop, Handlers handlers) : loop_(loop), handlers_(std::move(handlers)) {}

ModbusServers::~ModbusServers() { close_all_but({}); }

void ModbusServers::close_all_but(const std::vector<ModbusServerConfig>& wanted) {
  loop_.run([&] {
    const std::scoped_lock lock(mutex_);
    std::erase_if(servers_, [&](const Server& one) {
      return std::ranges::count(wanted, one.listener->config(), listener_of) == 0;
    });
  });
}

void ModbusServers::open(const std::vector<ModbusServerConfig>& wanted) {
  loop_.run([&] {
    for (const ModbusServerConfig& config : wanted) {
      const auto running =
          std::ranges::find(servers_, listener_of(config), [](const Server& one) { return one.listener->config(); });
      if (running != servers_.end()) {
        running->router->reconfigure(config);
        continue;
      }
      const auto router = std::make_shared<UnitRouter>(config, handlers_);
      auto listener = make_tcp_bridge({.context = loop_.context(),
                                       .bus = router->bus(),
                                       .config = listener_of(config),
                                       .changed = std::bind_front(&UnitRouter::show_listener, router),
                                       .title = router->title(),
                                       .has_broadcast = false,
                                       .overflowed = [router] { router->count(polling::ForwardedReply::End::busy); }});
      const std::scoped_lock lock(mutex_);
      servers_.push_back({router, std::move(listener)});
    }
  });
}

std::vector<ModbusServerStatus> ModbusServers::statuses() const {
  const std::scoped_lock lock(mutex_);
  std::vector<ModbusServerStatus> statuses;
  statuses.reserve(servers_.size());
  for (const Server& server : servers_) statuses.push_back(server.router->status());
  return statuses;
}

}  // namespace io2mqtt::bridge

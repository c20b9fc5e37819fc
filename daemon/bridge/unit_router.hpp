#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <string>

#include "bridge/modbus_server.hpp"
#include "serial/bus_state.hpp"
#include "util/log_throttle.hpp"

namespace io2mqtt::bridge {

/// Takes a Modbus server's requests to the modules that their unit ids name. A client has one request on its way at a
/// time, so its requests stay in order, and the clients of a link take turns. For any thread. A request that is on its
/// way keeps the router alive.
class UnitRouter : public std::enable_shared_from_this<UnitRouter> {
 public:
  UnitRouter(const ModbusServerConfig& config, ModbusServers::Handlers handlers);

  /// Of a bus, only the queue and the counts are used.
  serial::BusState& bus() { return bus_; }
  /// For messages: "Modbus server 127.0.0.1:5020".
  const std::string& title() const { return title_; }
  /// If anything differs, the requests that wait are answered as busy, since they may be meant for another module.
  void reconfigure(const ModbusServerConfig& config);
  void count(polling::ForwardedReply::End end);
  void show_listener(const BridgeStatus& listener);
  ModbusServerStatus status() const;

 private:
  void serve(serial::ClientId client);
  Expected<polling::ForwardedRequest, polling::ForwardedReply> route(const serial::ClientJob& job) const;
  void answer(serial::ClientId client, const serial::ClientJob& job, const polling::ForwardedReply& reply);

  const ModbusServers::Handlers handlers_;
  const std::string title_;
  serial::BusState bus_{"", {}, nullptr};
  std::atomic<TimePoint> reconfigured_at_{};

  mutable std::mutex mutex_;
  ModbusServerStatus status_;
  LogThrottle complaints_{1min, 5};
};

}  // namespace io2mqtt::bridge

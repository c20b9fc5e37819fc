#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "bridge/peer.hpp"
#include "device/overview.hpp"
#include "util/log_throttle.hpp"

namespace io2mqtt::bridge {

inline constexpr size_t kMaxBridgeClients = 64;

/// One entry of a bus's `bridges`. A subclass for each mode finds the clients. Lives on the loop.
class Bridge {
 public:
  virtual ~Bridge() = default;

  const BridgeConfig& config() const { return setting_.config; }

  // From any thread.
  BridgeStatus status() const;
  /// A message from `bus/NAME/tx`.
  virtual void transmit(const std::string& /*bytes*/) {}

 protected:
  Bridge(BridgeSetting setting, std::string address);

  const BridgeSetting& setting() const { return setting_; }
  /// For messages: "bus rs485, modbus bridge".
  const std::string& title() const { return title_; }
  const std::string& address() const { return status_.address; }

  /// Why the bridge is not at work; empty when it is. False if that was known.
  bool set_error(const std::string& error);
  /// The same, and logs a change.
  void report_error(const std::string& error);
  void set_clients(std::vector<std::string> clients);
  /// Whether `allow` admits the address. Logs a refusal.
  bool admits(const IpAddress& address);
  void complain(const std::string& complaint);

 private:
  BridgeSetting setting_;
  std::string title_;
  mutable std::mutex mutex_;
  BridgeStatus status_;
  LogThrottle complaints_{1min, 5};
};

std::unique_ptr<Bridge> make_tcp_server(const BridgeSetting& setting);
std::unique_ptr<Bridge> make_tcp_client(const BridgeSetting& setting);
std::unique_ptr<Bridge> make_udp_server(const BridgeSetting& setting);
std::unique_ptr<Bridge> make_udp_client(const BridgeSetting& setting);
std::unique_ptr<Bridge> make_serial_bridge(const BridgeSetting& setting);
/// `publish` is given the messages for `bus/NAME/rx`.
std::unique_ptr<Bridge> make_mqtt_bridge(const BridgeSetting& setting, std::function<void(std::string)> publish);

}  // namespace io2mqtt::bridge

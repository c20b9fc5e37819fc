#pragma once

#include <functional>
#include <memory>
#include <string>

#include "net/timer.hpp"
#include "serial/bus_state.hpp"
#include "util/log_throttle.hpp"

namespace io2mqtt::bridge {

inline constexpr size_t kMaxBridgeClients = 64;

struct BridgeSetting {
  asio::io_context& context;
  serial::BusState& bus;
  BridgeConfig config;
  std::function<void(const BridgeStatus&)> changed;
  // For a Modbus server, whose queue leads to modules and not to one line.
  std::string title{};                 ///< For messages. Empty: made from the bus and the protocol.
  bool has_broadcast = true;           ///< Whether unit 0 stands for all units.
  std::function<void()> overflowed{};  ///< If set, it is told of each request that found its client's queue full.
};

/// One entry of a bus's `bridges`. A subclass for each mode finds the clients. Lives on the loop, as they do.
class Bridge {
 public:
  Bridge(BridgeSetting setting, std::string address);
  virtual ~Bridge() = default;

  const BridgeSetting& setting() const { return setting_; }
  const BridgeConfig& config() const { return setting_.config; }
  const BridgeStatus& status() const { return status_; }
  /// Whether the mode delivers whole messages, as opposed to a stream.
  bool carries_messages() const;

  /// A message from `bus/NAME/tx`.
  virtual void transmit(const std::string& /*bytes*/) {}
  /// Adds a client to the status, or takes it out.
  void list_client(const std::string& name, bool is_here);
  /// Logs what a client can bring about at will, but not so often that it floods the log.
  void complain(const std::string& complaint);

 protected:
  /// For messages: "bus rs485, modbus bridge".
  const std::string& title() const { return setting_.title; }
  const std::string& address() const { return status_.address; }
  /// Why the bridge is not at work; empty when it is.
  void set_error(const std::string& error);
  /// The same, but it logs a change, and calls `again` after the wait.
  void retry(const std::string& error, Duration wait, std::function<void()> again);
  /// Whether `allow` admits the address. Logs a refusal.
  bool admits(const IpAddress& address);

  net::Timer timer_;

 private:
  BridgeSetting setting_;
  BridgeStatus status_;
  LogThrottle complaints_{1min, 5};
};

// As a server or a client, whichever the mode says.
std::unique_ptr<Bridge> make_tcp_bridge(const BridgeSetting& setting);
std::unique_ptr<Bridge> make_udp_bridge(const BridgeSetting& setting);
std::unique_ptr<Bridge> make_serial_bridge(const BridgeSetting& setting);
/// `publish` is given the messages for `bus/NAME/rx`.
std::unique_ptr<Bridge> make_mqtt_bridge(const BridgeSetting& setting, std::function<void(std::string)> publish);

}  // namespace io2mqtt::bridge

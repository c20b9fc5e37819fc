#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "util/time.hpp"

// How the gateway's parts are doing, as plain values for MQTT, the console and the metrics.
namespace io2mqtt {
inline namespace device {

struct BrokerStatus {
  bool connected = false;
  std::string url;       ///< The one in use or being tried, without a login.
  std::string error;     ///< Why it is not connected, and the fix.
  std::string conflict;  ///< Not empty while another gateway uses the same base topic.
  uint64_t connects = 0;
  uint64_t published = 0;
  uint64_t received = 0;
  uint64_t dropped = 0;  ///< Results and raw bus bytes that found their queue full.
  /// What the broker refuses in this session, each with its fix.
  std::vector<std::string> problems;
  /// What is lost because this session has no retained messages or no QoS 1.
  std::vector<std::string> limits;
};

struct StoreStatus {
  uint64_t outbox_depth = 0;  ///< Events and history that the broker has not acknowledged.
  uint64_t dropped_events = 0;
  uint64_t dropped_history = 0;
  uint64_t bytes = 0;
  std::string error;  ///< What is wrong with the store, and the fix.
};

struct BridgeStatus {
  std::string protocol;
  std::string mode;
  std::string address;
  std::string error;  ///< Why it is not listening or connected.
  std::vector<std::string> clients;
  bool operator==(const BridgeStatus&) const = default;
};

struct BusStatus {
  std::string name;
  std::string device;
  std::string line;  ///< The settings in force, such as "9600 8N1".
  bool open = false;
  std::string error;  ///< Why it is not open, and the fix.
  std::vector<BridgeStatus> bridges;
  uint64_t tx_bytes = 0;
  uint64_t rx_bytes = 0;
  uint64_t tx_frames = 0;
  uint64_t rx_frames = 0;
  uint64_t timeouts = 0;
  uint64_t bad_frames = 0;
  uint64_t dropped_clients = 0;
  uint64_t dropped_tx_bytes = 0;  ///< From clients, and not sent on the line.
  uint64_t dropped_rx_bytes = 0;  ///< From the line, and not given to a client that they were for.
  bool operator==(const BusStatus&) const = default;
};

struct BusFrame {
  WallTime time;
  bool sent = false;  ///< By the gateway, as opposed to received.
  std::string bytes;
};

/// How a request to a Modbus server can end.
inline constexpr std::array kRequestOutcomeNames{"answered", "refused", "offline", "silent", "busy"};

struct ModbusServerStatus {
  std::string address;
  std::string error;  ///< Why it is not listening.
  bool writable = false;
  std::map<uint8_t, std::string> units;
  std::vector<std::string> clients;
  std::array<uint64_t, kRequestOutcomeNames.size()> requests{};
  uint64_t writes = 0;  ///< Those that a module acknowledged.
  uint64_t dropped_clients = 0;
};

/// A caller that a listener turned away.
struct Refusal {
  WallTime time;
  std::string host;
  std::string model;  ///< Empty if it was not identified.
  std::optional<uint32_t> serial_number;
  std::string reason;
  std::string entry;  ///< The configuration, as JSON, that would admit it.
};

struct Overview {
  std::string instance;
  WallTime started;
  size_t modules_online = 0;
  size_t modules_offline = 0;
  BrokerStatus broker;
  StoreStatus store;
  std::vector<BusStatus> buses;
  std::vector<ModbusServerStatus> modbus_servers;
  std::vector<Refusal> refusals;
  /// Whatever degrades the gateway, such as a port that is taken or a reload that failed, each with its fix.
  std::vector<std::string> problems;
};

}  // namespace device
}  // namespace io2mqtt

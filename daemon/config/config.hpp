#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "device/profile/module_spec.hpp"
#include "device/profile/profile.hpp"
#include "util/ip.hpp"
#include "util/log.hpp"
#include "util/time.hpp"

// The configuration, checked and with every default filled in. Paths are absolute, and secrets are already read.
namespace io2mqtt {

struct TlsConfig {
  std::string ca_file;  ///< Empty: the system's authorities.
  std::string cert_file;
  std::string key_file;
  std::string alpn;  ///< Empty: no protocol is named in the handshake.
  bool operator==(const TlsConfig&) const = default;
};

enum class MqttVersion : uint8_t { automatic, v5, v311 };

struct MqttConfig {
  /// Each has a scheme (mqtt, mqtts, ws or wss) and a port, and no login.
  std::vector<std::string> urls{"mqtt://127.0.0.1:1883"};
  std::string base_topic = "io2mqtt";
  std::string client_id;  ///< Empty: made from the machine, the store and the base topic.
  std::string username;
  std::string password;
  TlsConfig tls;
  MqttVersion version = MqttVersion::automatic;
  Seconds keepalive{15};
  bool metered = false;       ///< Sends no traffic just to keep commands quick.
  std::string password_file;  ///< Where `password` came from, if from a file.
  bool retain = true;
  int max_qos = 1;
  bool operator==(const MqttConfig&) const = default;
};

struct ListenerConfig {
  std::string bind = "0.0.0.0";
  uint16_t port = 0;
  bool accept_any = false;
  std::vector<IpRange> allow;
  uint8_t unit_id = 1;
  Framing framing = Framing::tcp;
  bool operator==(const ListenerConfig&) const = default;
};

struct LineSettings {
  uint32_t baud = 9600;
  uint8_t data_bits = 8;
  Parity parity = Parity::none;
  uint8_t stop_bits = 1;
  bool operator==(const LineSettings&) const = default;
};

enum class BridgeProtocol : uint8_t { transparent, modbus, rfc2217 };
enum class BridgeMode : uint8_t { tcp_server, tcp_client, udp_server, udp_client, serial, mqtt };

struct BridgeConfig {
  BridgeProtocol protocol = BridgeProtocol::transparent;
  BridgeMode mode = BridgeMode::tcp_server;
  std::string bind = "127.0.0.1";  ///< Of a server.
  std::string host;                ///< That a client dials.
  uint16_t port = 0;
  std::string device;  ///< Of the mode serial, as is `line`.
  LineSettings line;
  std::vector<IpRange> allow;
  bool read_only = false;
  std::optional<bool> echo;  ///< Whether the second port's adapter hears what it sends. Nothing: not known.
  bool operator==(const BridgeConfig&) const = default;
};

struct PortConfig {
  std::string device;
  LineSettings line;
  Millis timeout{500};
  Millis gap{0};
  bool echo = false;
  bool kernel_rs485 = false;
  Framing framing = Framing::rtu;  ///< For the units that name none.
  bool operator==(const PortConfig&) const = default;
};

struct BusConfig {
  std::string name;
  PortConfig port;
  std::vector<BridgeConfig> bridges;
  bool operator==(const BusConfig&) const = default;
};

struct ModbusServerConfig {
  std::string bind = "127.0.0.1";
  uint16_t port = 0;
  std::vector<IpRange> allow;
  bool writable = false;
  std::map<uint8_t, std::string> units;  ///< The name of the module that each unit id leads to.
  bool operator==(const ModbusServerConfig&) const = default;
};

struct StoreConfig {
  Seconds save{10};
  Seconds history{10};  ///< 0: no history.
  uint64_t max_bytes = 256ULL << 20;
  bool operator==(const StoreConfig&) const = default;
};

enum class Language : uint8_t { english, chinese };

struct HomeAssistantConfig {
  bool enabled = true;
  std::string prefix = "homeassistant";
  std::string status_topic = "homeassistant/status";
  Language language = Language::english;  ///< Of the names of entities.
  bool operator==(const HomeAssistantConfig&) const = default;
};

struct HttpConfig {
  bool enabled = true;
  std::string bind = "127.0.0.1";
  uint16_t port = 8502;
  std::string token;  ///< Empty: read-only.
  std::string token_file;
  std::string read_token;  ///< With neither token, `bind` is on loopback.
  std::string read_token_file;
  bool configure = false;  ///< `token` may change modules and buses.
  bool operator==(const HttpConfig&) const = default;
};

/// The file that each module and bus stands in. It is no part of their entries, so moving one restarts nothing.
struct Origins {
  std::vector<std::string> files;  ///< In the order in which they were read.
  std::vector<uint32_t> modules;   ///< For each of Config::modules, an index into `files`.
  std::vector<uint32_t> buses;
  // Only with http.configure.
  size_t digest = 0;            ///< Changes with the text of any of the files.
  std::string console_entries;  ///< The text of the console's file, if there is one.

  const std::string& of_module(size_t index) const { return files.at(modules.at(index)); }
  const std::string& of_bus(size_t index) const { return files.at(buses.at(index)); }
};

struct Config {
  MqttConfig mqtt;
  std::string state_dir = "/var/lib/io2mqtt";
  std::string profiles_dir = "/etc/io2mqtt/profiles";
  log::Level log_level = log::Level::info;
  Timing defaults;
  std::vector<ModuleSpec> modules;
  std::vector<ListenerConfig> listeners;
  std::vector<BusConfig> buses;
  std::vector<ModbusServerConfig> modbus_servers;
  StoreConfig store;
  HomeAssistantConfig home_assistant;
  HttpConfig http;
  Origins origins;
  std::shared_ptr<const Catalog> catalog;  ///< Never null.
};

}  // namespace io2mqtt

#include <fmt/core.h>

#include <utility>

#include "config/sections/sections.hpp"
#include "config/values.hpp"
#include "config/words.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostBuses = 256;
constexpr size_t kMostBridges = 64;

class BusReader {
 public:
  BusReader(const Files& files, Claims& claims) : files_(files), claims_(claims) {}

  BusConfig bus(const Field& field) {
    Section section(field);
    BusConfig bus;
    bus.name = names_.read(section, "\"rs485\"");
    bus.port.device = device(section);
    bus.port.line = line(section);
    set_from(bus.port.timeout, read_timeout(section["timeout_ms"]));
    set_from(bus.port.gap, read_gap(section["gap_ms"]));
    set_from(bus.port.echo, section["echo"].boolean());
    set_from(bus.port.kernel_rs485, section["kernel_rs485"].boolean());
    set_from(bus.port.framing, read_serial_framing(section["framing"]));
    bool has_topics = false;
    for (const Field& item : section["bridges"].items(kMostBridges)) {
      bus.bridges.push_back(bridge(item, bus.port));
      if (bus.bridges.back().mode == BridgeMode::mqtt && std::exchange(has_topics, true)) {
        item.mistake("a second mqtt bridge would send every byte twice; keep one");
      }
    }
    section.refuse_other_keys();
    return bus;
  }

 private:
  std::string device(Section& section) {
    const Field field = section.required("device", "\"/dev/ttyUSB0\"");
    const auto path = files_.path(field);
    if (path) claims_.device(field, *path);
    return path.value_or("");
  }

  static LineSettings line(Section& section) {
    LineSettings line;
    set_from(line.baud, read_baud(section["baud"]));
    set_from(line.data_bits, section["data_bits"].whole<uint8_t>(5, 8));
    set_from(line.parity, read_parity(section["parity"]));
    set_from(line.stop_bits, section["stop_bits"].whole<uint8_t>(1, 2));
    return line;
  }

  BridgeConfig bridge(const Field& field, const PortConfig& port) {
    Section section(field);
    BridgeConfig bridge;
    const auto protocol = section["protocol"].choice<BridgeProtocol>(kProtocolWords);
    const auto mode = section["mode"].choice<BridgeMode>(kModeWords);
    set_from(bridge.protocol, protocol);
    set_from(bridge.mode, mode);
    set_from(bridge.read_only, section["read_only"].boolean());
    // What the other keys may be depends on these two.
    if ((section["protocol"] && !protocol) || (section["mode"] && !mode)) return bridge;
    check_protocol(section, bridge, port);
    far_end(section, bridge);
    section.refuse_other_keys();
    return bridge;
  }

  static void check_protocol(Section& section, const BridgeConfig& bridge, const PortConfig& port) {
    const bool modbus = bridge.protocol == BridgeProtocol::modbus;
    if (bridge.protocol == BridgeProtocol::rfc2217 && bridge.mode != BridgeMode::tcp_server &&
        bridge.mode != BridgeMode::tcp_client) {
      section["mode"].mistake(R"(rfc2217 runs over TCP only; use "tcp-server" or "tcp-client")");
    } else if (modbus && bridge.mode == BridgeMode::mqtt) {
      section["protocol"].mistake(R"(the mode mqtt carries raw bytes only; use "transparent")");
    }
    if (const auto mistake = data_bits_mistake(port.line.data_bits, port.framing); modbus && mistake) {
      section["protocol"].mistake(*mistake);
    }
    if (bridge.read_only && !modbus) {
      section["read_only"].mistake(
          R"(only the protocol modbus can tell a write from a read; add "protocol": "modbus")");
    }
  }

  void far_end(Section& section, BridgeConfig& bridge) {
    const bool server = bridge.mode == BridgeMode::tcp_server || bridge.mode == BridgeMode::udp_server;
    const bool client = bridge.mode == BridgeMode::tcp_client || bridge.mode == BridgeMode::udp_client;
    const auto refuse = [&](std::initializer_list<std::string_view> keys, std::string_view modes) {
      for (const auto key : keys) {
        section[key].refuse(fmt::format(R"(the mode {} has no use for this; take it out, or set "mode" to {})",
                                        word_for(kModeWords, bridge.mode), modes));
      }
    };
    if (server || client) {
      set_from(bridge.port, read_port(section.required("port", "5020")));
    } else {
      refuse({"port"}, "a TCP or UDP mode");
    }
    if (server) {
      set_from(bridge.bind, read_bind(section["bind"]));
      bridge.allow = read_allow(section["allow"]);
      const auto transport = bridge.mode == BridgeMode::tcp_server ? Claims::Transport::tcp : Claims::Transport::udp;
      claims_.port(section["port"], transport, bridge.bind, bridge.port);
    } else {
      refuse({"bind", "allow"}, "tcp-server or udp-server");
    }
    if (client) {
      set_from(bridge.host, read_host(section.required("host", "\"192.0.2.10\"")));
    } else {
      refuse({"host"}, "tcp-client or udp-client");
    }
    if (bridge.mode == BridgeMode::serial) {
      bridge.device = device(section);
      bridge.line = line(section);
      bridge.echo = section["echo"].boolean();
    } else {
      refuse({"device", "baud", "data_bits", "parity", "stop_bits", "echo"}, "serial");
    }
  }

  const Files& files_;
  Claims& claims_;
  Names names_;
};

}  // namespace

std::vector<BusConfig> read_buses(const Field& field, const Files& files, Claims& claims) {
  BusReader reader(files, claims);
  std::vector<BusConfig> buses;
  for (const Field& item : field.items(kMostBuses)) buses.push_back(reader.bus(item));
  return buses;
}

}  // namespace io2mqtt::config

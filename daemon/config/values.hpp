#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/syntax/field.hpp"
#include "device/profile/module_spec.hpp"
#include "util/expected.hpp"
#include "util/ip.hpp"

// The kinds of value that several sections have.
namespace io2mqtt::config {

/// The names of modules, or those of buses. Each becomes a level of a topic.
class Names {
 public:
  /// Empty if it is missing. A mistaken name is still returned, so that what refers to it is not reported too.
  std::string read(Section& section, std::string_view example);

 private:
  std::map<std::string, std::string> first_uses_;
};

std::optional<std::string> read_topic(const Field& field);
/// Text that MQTT can carry: brokers hang up on control characters.
std::optional<std::string> read_mqtt_text(const Field& field);

/// A host name or an IP address, in one spelling so that equal hosts compare equal; or what is wrong with it.
Expected<std::string> parse_host(std::string_view text);

struct HostAndPort {
  std::string host;
  uint16_t port = 0;
};

/// "host", "host:502", "::1" or "[::1]:502".
Expected<HostAndPort> parse_host_and_port(std::string_view text, uint16_t default_port);

std::optional<std::string> read_host(const Field& field);
std::optional<IpAddress> read_ip_address(const Field& field);
std::optional<std::string> read_bind(const Field& field);
std::optional<uint16_t> read_port(const Field& field);
std::vector<IpRange> read_allow(const Field& field);
/// A word, or its first letter as in "8N1".
std::optional<Parity> read_parity(const Field& field);

std::optional<Millis> read_poll(const Field& field);
std::optional<Millis> read_timeout(const Field& field);
std::optional<Millis> read_gap(const Field& field);

std::optional<uint32_t> read_baud(const Field& field);
std::optional<Framing> read_serial_framing(const Field& field);
/// Why a bus with so many data bits cannot carry this framing, with the fix.
std::optional<std::string> data_bits_mistake(int data_bits, Framing framing);

/// Why this unit id cannot be polled, with the fix.
std::optional<std::string> unit_id_mistake(int unit_id, Framing framing);
std::optional<uint8_t> read_unit_id(const Field& field, Framing framing);

}  // namespace io2mqtt::config

#pragma once

#include <optional>
#include <string>

#include "config/config.hpp"
#include "mqtt/client/endpoint.hpp"

// Why there is no session, in words for the user and with the fix.
namespace io2mqtt::mqtt::client {

/// Paho reports every failure below MQTT in the same words, and its C++ hook for TLS errors points at a copy of the
/// options that is gone by then. So this takes the same steps itself, which may last some seconds. Nothing is returned
/// when they all work.
std::optional<std::string> find_transport_fault(const Endpoint& endpoint, const TlsConfig& tls);

/// For the code of a CONNACK of either version, or of MQTT 5's DISCONNECT or PUBACK.
std::string explain_reason(int code);

/// Whether a CONNACK's code says that the broker does not speak the version.
bool is_wrong_version(int code);

}  // namespace io2mqtt::mqtt::client

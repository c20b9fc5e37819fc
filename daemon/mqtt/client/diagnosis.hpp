#pragma once

#include <optional>
#include <string>

#include "config/config.hpp"
#include "mqtt/client/endpoint.hpp"

// Why there is no session, in words for the user and with the fix.
namespace io2mqtt::mqtt::client {

struct TransportFault {
  bool reached = false;  ///< The TCP connection was made.
  std::string reason;
};

/// Paho reports every failure below MQTT in the same words, and its C++ hook for TLS errors points at a copy of the
/// options that is gone by then. So this takes the same steps itself, which may last some seconds. Nothing is returned
/// when they all work.
std::optional<TransportFault> find_transport_fault(const Endpoint& endpoint, const std::string& address,
                                                   const TlsConfig& tls);

/// For a TLS broker that cannot be reached at the first address of its name: the reason, if another address answers.
std::optional<std::string> explain_other_address(const Endpoint& endpoint, const std::string& failed_address);

/// For the code of a CONNACK of either version, or of MQTT 5's DISCONNECT or PUBACK.
std::string explain_reason(int code);

/// MQTT 3.1.1 has no code for a feature that the broker lacks. This names the keys to try when it hangs up on a message
/// or a will like this one, beginning with "; ". It is empty if the message needs no such feature.
std::string suggest_limits(bool retained, int qos);

/// The guarantee that is lost without retained messages, and without QoS 1.
inline constexpr const char* kLostWithoutRetain =
    "no retained messages: a new subscriber gets no state or availability until it is sent again";
inline constexpr const char* kLostWithoutQos =
    "no QoS 1: an event, history or a result that the broker refuses, or that a subscriber misses, is lost";

/// Whether a CONNACK's code says that the broker does not speak the version.
bool is_wrong_version(int code);

}  // namespace io2mqtt::mqtt::client

#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "util/expected.hpp"

namespace io2mqtt::mqtt::client {

struct Endpoint {
  std::string host;  ///< An IPv6 address has no brackets here.
  uint16_t port = 0;
  bool tls = false;

  /// Of a URL as MqttConfig holds it.
  static Endpoint of(std::string_view url);

  /// IPv4 first, which is Paho's preference. Waits for the resolver.
  Expected<std::vector<sockaddr_storage>> resolve() const;
};

}  // namespace io2mqtt::mqtt::client

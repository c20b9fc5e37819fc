#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "util/expected.hpp"

namespace io2mqtt::mqtt::client {

/// The parts of a broker's URL.
struct Endpoint {
  std::string scheme;
  std::string host;  ///< An IPv6 address has no brackets here.
  uint16_t port = 0;
  std::string path;
  bool tls = false;

  /// Of a URL as MqttConfig holds it.
  static Endpoint of(std::string_view url);

  /// The host's addresses, as text. The first is the one that Paho would dial. Waits for the resolver.
  Expected<std::vector<std::string>> resolve() const;

  /// The URL that makes Paho dial `address`, which is the `first` of resolve() or another. With TLS only the first can
  /// be dialled, because Paho checks the certificate against the host that it is given.
  std::string paho_url(const std::string& address, bool first) const;
};

}  // namespace io2mqtt::mqtt::client

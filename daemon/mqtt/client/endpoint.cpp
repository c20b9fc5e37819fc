#include "mqtt/client/endpoint.hpp"

#include <fmt/core.h>
#include <netdb.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "util/addresses.hpp"
#include "util/ip.hpp"

namespace io2mqtt::mqtt::client {

Endpoint Endpoint::of(std::string_view url) {
  Endpoint endpoint;
  endpoint.scheme = url.substr(0, url.find("://"));
  endpoint.tls = endpoint.scheme == "mqtts" || endpoint.scheme == "wss";
  url.remove_prefix(endpoint.scheme.size() + 3);
  const size_t slash = std::min(url.find('/'), url.size());
  endpoint.path = url.substr(slash);
  url = url.substr(0, slash);
  const size_t colon = url.rfind(':');
  std::from_chars(url.data() + colon + 1, url.data() + url.size(), endpoint.port);
  endpoint.host = url.starts_with('[') ? url.substr(1, colon - 2) : url.substr(0, colon);
  return endpoint;
}

Expected<std::vector<std::string>> Endpoint::resolve() const {
  const auto found = look_up_host(host, port);
  if (!found) return failure(found.error());
  std::vector<std::string> addresses;
  for (const SocketAddress& entry : *found) {
    std::array<char, NI_MAXHOST> text{};
    if (getnameinfo(entry.get(), entry.size, text.data(), text.size(), nullptr, 0, NI_NUMERICHOST) == 0 &&
        std::ranges::find(addresses, std::string(text.data())) == addresses.end()) {
      addresses.emplace_back(text.data());
    }
  }
  if (addresses.empty()) return failure("it has no address");
  // Paho takes the first IPv4 address, or else the last address.
  const auto is_v4 = [](const std::string& address) { return address.find(':') == std::string::npos; };
  if (std::stable_partition(addresses.begin(), addresses.end(), is_v4) == addresses.begin()) {
    std::rotate(addresses.begin(), addresses.end() - 1, addresses.end());
  }
  return addresses;
}

std::string Endpoint::paho_url(const std::string& address, bool first) const {
  // Paho would check the certificate against an IPv6 address with its opening bracket. It takes the port from the last
  // colon, so the brackets can be left out.
  if (tls) return fmt::format("{}://{}:{}{}", scheme, host, port, path);
  // A web server may need the name in the Host header, so a WebSocket keeps it where it can.
  return fmt::format("{}://{}{}", scheme, host_and_port(scheme == "ws" && first ? host : address, port), path);
}

}  // namespace io2mqtt::mqtt::client

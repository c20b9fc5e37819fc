#include "mqtt/client/endpoint.hpp"

#include <netdb.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <memory>

namespace io2mqtt::mqtt::client {

Endpoint Endpoint::of(std::string_view url) {
  Endpoint endpoint;
  endpoint.tls = url.starts_with("mqtts:") || url.starts_with("wss:");
  url.remove_prefix(url.find("://") + 3);
  url = url.substr(0, url.find('/'));
  const size_t colon = url.rfind(':');
  std::from_chars(url.data() + colon + 1, url.data() + url.size(), endpoint.port);
  endpoint.host = url.starts_with('[') ? url.substr(1, colon - 2) : url.substr(0, colon);
  return endpoint;
}

Expected<std::vector<sockaddr_storage>> Endpoint::resolve() const {
  const addrinfo hints{.ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int error = getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &first)) {
    return failure(gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
  std::vector<sockaddr_storage> addresses;
  for (const addrinfo* entry = first; entry != nullptr; entry = entry->ai_next) {
    std::memcpy(&addresses.emplace_back(), entry->ai_addr, entry->ai_addrlen);
  }
  std::stable_partition(addresses.begin(), addresses.end(),
                        [](const sockaddr_storage& address) { return address.ss_family == AF_INET; });
  return addresses;
}

}  // namespace io2mqtt::mqtt::client

#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <string>
#include <vector>

#include "util/expected.hpp"

namespace io2mqtt {

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t size = 0;

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
  bool operator==(const SocketAddress& other) const;
};

/// The addresses of a host, best first, or the resolver's reason. Unless `host` is an address, this can take minutes.
Expected<std::vector<SocketAddress>> look_up_host(const std::string& host, uint16_t port);

}  // namespace io2mqtt

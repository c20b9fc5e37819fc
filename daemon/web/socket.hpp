#pragma once

#include <cstdint>
#include <string>

#include "util/expected.hpp"
#include "util/fd.hpp"
#include "util/time.hpp"

// The address is an IPv4 or IPv6 literal, and the error an errno value.
namespace io2mqtt::web {

/// The socket does not block.
Expected<Fd, int> listen_on(const std::string& address, uint16_t port);

/// The socket blocks, each call for at most `timeout`. An address that stands for all interfaces means loopback.
Expected<Fd, int> connect_to(const std::string& address, uint16_t port, Seconds timeout);

}  // namespace io2mqtt::web

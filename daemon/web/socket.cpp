#include "web/socket.hpp"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <cerrno>
#include <memory>

namespace io2mqtt::web {
namespace {

template <class Option>
void set_option(const Fd& socket, int level, int name, const Option& value) {
  ::setsockopt(socket.get(), level, name, &value, sizeof value);
}

/// `prepare` takes the new socket and its address, and returns whether it succeeded.
template <class Prepare>
Expected<Fd, int> open_socket(const std::string& address, uint16_t port, int flags, Prepare prepare) {
  const addrinfo hints{.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (::getaddrinfo(address.c_str(), std::to_string(port).c_str(), &hints, &found) != 0) return failure(EADDRNOTAVAIL);
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, ::freeaddrinfo);
  Fd socket(::socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC | flags, 0));
  if (!socket || !prepare(socket, *found)) return failure(errno);
  return socket;
}

}  // namespace

Expected<Fd, int> listen_on(const std::string& address, uint16_t port) {
  return open_socket(address, port, SOCK_NONBLOCK, [](const Fd& socket, const addrinfo& at) {
    set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
    set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    if (at.ai_family == AF_INET6) set_option(socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    return ::bind(socket.get(), at.ai_addr, at.ai_addrlen) == 0 && ::listen(socket.get(), SOMAXCONN) == 0;
  });
}

Expected<Fd, int> connect_to(const std::string& address, uint16_t port, Seconds timeout) {
  // Linux itself takes 0.0.0.0 and :: for loopback.
  return open_socket(address, port, 0, [timeout](const Fd& socket, const addrinfo& at) {
    const timeval limit{.tv_sec = static_cast<time_t>(timeout.count())};
    set_option(socket, SOL_SOCKET, SO_SNDTIMEO, limit);
    set_option(socket, SOL_SOCKET, SO_RCVTIMEO, limit);
    return ::connect(socket.get(), at.ai_addr, at.ai_addrlen) == 0;
  });
}

}  // namespace io2mqtt::web

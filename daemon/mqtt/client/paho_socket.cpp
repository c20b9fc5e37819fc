#include "mqtt/client/paho_socket.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <memory>
#include <optional>

#include "util/ip.hpp"

namespace io2mqtt::mqtt::client {
namespace {

IpAddress ip_of(const sockaddr_storage& address) { return IpAddress::from(reinterpret_cast<const sockaddr&>(address)); }

std::optional<IpAddress> peer_on_port(int fd, uint16_t port) {
  sockaddr_storage peer{};
  socklen_t size = sizeof peer;
  if (getpeername(fd, reinterpret_cast<sockaddr*>(&peer), &size) != 0) return std::nullopt;
  if (peer.ss_family != AF_INET && peer.ss_family != AF_INET6) return std::nullopt;
  // Both families have the port in the same place.
  if (ntohs(reinterpret_cast<const sockaddr_in&>(peer).sin_port) != port) return std::nullopt;
  return ip_of(peer);
}

std::vector<int> sockets_to_port(uint16_t port) {
  std::vector<int> sockets;
  const std::unique_ptr<DIR, int (*)(DIR*)> folder(opendir("/proc/self/fd"), closedir);
  while (const dirent* entry = folder ? readdir(folder.get()) : nullptr) {
    int fd = -1;
    std::from_chars(entry->d_name, entry->d_name + std::strlen(entry->d_name), fd);
    if (fd >= 0 && peer_on_port(fd, port)) sockets.push_back(fd);
  }
  return sockets;
}

void enable_tcp_option(const Fd& fd, int option) {
  const int on = 1;
  if (fd) setsockopt(fd.get(), IPPROTO_TCP, option, &on, sizeof on);
}

}  // namespace

PahoSocket::PahoSocket(const Endpoint& peer) {
  std::vector<int> sockets = sockets_to_port(peer.port);
  // The name is only looked up when it must be: its addresses may have changed since Paho asked.
  if (sockets.size() > 1) {
    const auto addresses = peer.resolve().value_or(std::vector<sockaddr_storage>{});
    std::erase_if(sockets, [&](int fd) {
      const auto ip = peer_on_port(fd, peer.port);
      return std::ranges::none_of(addresses, [&](const sockaddr_storage& address) { return ip_of(address) == ip; });
    });
  }
  if (sockets.size() != 1) return;
  fd_.reset(fcntl(sockets.front(), F_DUPFD_CLOEXEC, 0));
  // Paho may have closed it meanwhile, and the number gone to another socket.
  if (fd_ && !peer_on_port(fd_.get(), peer.port)) fd_.reset();
  enable_tcp_option(fd_, TCP_NODELAY);
}

void PahoSocket::acknowledge_now() const { enable_tcp_option(fd_, TCP_QUICKACK); }

void PahoSocket::abort() const {
  if (!fd_) return;
  const linger discard_unsent{.l_onoff = 1, .l_linger = 0};
  setsockopt(fd_.get(), SOL_SOCKET, SO_LINGER, &discard_unsent, sizeof discard_unsent);
  shutdown(fd_.get(), SHUT_RDWR);
}

}  // namespace io2mqtt::mqtt::client

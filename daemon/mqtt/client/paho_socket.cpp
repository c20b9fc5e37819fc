#include "mqtt/client/paho_socket.hpp"

#include <MQTTAsync.h>
#include <fcntl.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <array>
#include <charconv>
#include <string_view>
#include <utility>

namespace io2mqtt::mqtt::client {
namespace {

/// Paho traces the CONNACK and then reports the connect on the same thread.
thread_local int connack_socket = -1;

/// The line is "DATE TIME SOCKET CLIENT_ID <- CONNACK rc: 0".
void read_trace(MQTTASYNC_TRACE_LEVELS /*level*/, char* text) {
  const std::string_view line = text != nullptr ? text : "";
  if (line.find(" <- CONNACK ") == std::string_view::npos) return;
  const std::string_view rest = line.substr(line.find(' ', line.find(' ') + 1) + 1);
  std::from_chars(rest.data(), rest.data() + rest.size(), connack_socket);
}

bool enable_tcp_option(const Fd& fd, int option) {
  const int on = 1;
  return fd && setsockopt(fd.get(), IPPROTO_TCP, option, &on, sizeof on) == 0;
}

}  // namespace

void PahoSocket::watch_for_connack() {
  MQTTAsync_setTraceLevel(MQTTASYNC_TRACE_PROTOCOL);
  MQTTAsync_setTraceCallback(read_trace);
}

PahoSocket PahoSocket::of_last_connack() {
  MQTTAsync_setTraceLevel(MQTTASYNC_TRACE_ERROR);
  PahoSocket found;
  found.fd_.reset(fcntl(std::exchange(connack_socket, -1), F_DUPFD_CLOEXEC, 0));
  if (!enable_tcp_option(found.fd_, TCP_NODELAY)) found.fd_.reset();
  return found;
}

void PahoSocket::acknowledge_now() const { enable_tcp_option(fd_, TCP_QUICKACK); }

SentBytes PahoSocket::sent() const {
  // The C library's tcp_info ends before tcpi_bytes_acked, which is the kernel's 16th word of 64 bits.
  std::array<uint64_t, 16> info{};
  socklen_t size = sizeof info;
  int waiting = 0;
  if (getsockopt(fd_.get(), IPPROTO_TCP, TCP_INFO, info.data(), &size) != 0) return {};
  if (ioctl(fd_.get(), SIOCOUTQ, &waiting) != 0) return {};
  return {info.back(), static_cast<uint64_t>(waiting)};
}

void PahoSocket::abort() const {
  if (!fd_) return;
  const linger discard_unsent{.l_onoff = 1, .l_linger = 0};
  setsockopt(fd_.get(), SOL_SOCKET, SO_LINGER, &discard_unsent, sizeof discard_unsent);
  shutdown(fd_.get(), SHUT_RDWR);
}

}  // namespace io2mqtt::mqtt::client

#include "net/datagram_socket.hpp"

#include <netinet/in.h>

#include <array>
#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <cerrno>
#include <cstring>
#include <vector>

#include "net/handler_guard.hpp"
#include "util/fd.hpp"

namespace io2mqtt::net {
namespace {

/// Other sockets get their turn after this many.
constexpr int kDatagramsAtOnce = 32;

struct alignas(cmsghdr) ControlBuffer {
  std::array<char, CMSG_SPACE(sizeof(in_pktinfo)) + CMSG_SPACE(sizeof(in6_pktinfo))> bytes{};
};

/// The control message that makes an answer leave from the address that this datagram came to.
std::string local_end_of(msghdr& message) {
  cmsghdr* chosen = nullptr;
  for (cmsghdr* one = CMSG_FIRSTHDR(&message); one != nullptr; one = CMSG_NXTHDR(&message, one)) {
    // For an IPv4 datagram on an IPv6 socket both kinds come, and only the first is right also for a broadcast.
    if (one->cmsg_level == IPPROTO_IP || chosen == nullptr) chosen = one;
  }
  if (chosen == nullptr) return {};
  if (chosen->cmsg_level == IPPROTO_IP) {
    // The routing table picks the interface, as for any other answer.
    std::memset(CMSG_DATA(chosen) + offsetof(in_pktinfo, ipi_ifindex), 0, sizeof(int));
  } else if (CMSG_DATA(chosen)[offsetof(in6_pktinfo, ipi6_addr)] == 0xFF) {
    // Nothing can be sent from a multicast address.
    return {};
  }
  return {reinterpret_cast<const char*>(chosen), chosen->cmsg_len};
}

}  // namespace

std::string DatagramPath::name() const {
  // The port stands at the same place in both families.
  return host_and_port(peer().text(), ntohs(reinterpret_cast<const sockaddr_in*>(remote.get())->sin_port));
}

struct DatagramSocket::State {
  asio::posix::stream_descriptor socket;
  HandlerGuard guard;
  Handler received;
  std::vector<char> buffer = std::vector<char>(64 << 10);

  State(asio::io_context& context, Handler handler) : socket(context), guard(context), received(std::move(handler)) {}

  void wait() {
    socket.async_wait(asio::posix::descriptor_base::wait_read, guard.guard([this](std::error_code /*shows in read*/) {
      int taken = 0;
      while (taken < kDatagramsAtOnce && receive()) ++taken;
      wait();
    }));
  }

  bool receive() {
    DatagramPath path;
    ControlBuffer control;
    iovec data{buffer.data(), buffer.size()};
    msghdr message{path.remote.get(), sizeof path.remote.storage, &data, 1, control.bytes.data(), control.bytes.size()};
    const ssize_t size = recvmsg(socket.native_handle(), &message, 0);
    if (size < 0) return errno != EAGAIN;
    path.remote.size = message.msg_namelen;
    path.local = local_end_of(message);
    received({buffer.data(), static_cast<size_t>(size)}, path);
    return true;
  }
};

DatagramSocket::DatagramSocket(asio::io_context& context, Handler received)
    : state_(std::make_unique<State>(context, std::move(received))) {}

DatagramSocket::~DatagramSocket() = default;

int DatagramSocket::open(const SocketAddress& address, bool connects) {
  Fd socket(::socket(address.storage.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket || (connects ? ::connect : ::bind)(socket.get(), address.get(), address.size) != 0) return errno;
  if (const int on = 1; !connects) {
    setsockopt(socket.get(), IPPROTO_IP, IP_PKTINFO, &on, sizeof on);
    setsockopt(socket.get(), IPPROTO_IPV6, IPV6_RECVPKTINFO, &on, sizeof on);
  }
  std::error_code error;
  state_->socket.assign(socket.get(), error);
  if (error) return error.value();
  descriptor_ = socket.release();
  state_->wait();
  return 0;
}

bool DatagramSocket::send(std::string_view bytes, const DatagramPath& path) const {
  SocketAddress remote = path.remote;
  ControlBuffer control;
  path.local.copy(control.bytes.data(), control.bytes.size());
  iovec data{const_cast<char*>(bytes.data()), bytes.size()};
  const msghdr message{remote.get(), remote.size, &data, 1, control.bytes.data(), path.local.size()};
  return sendmsg(descriptor_, &message, MSG_DONTWAIT) >= 0;
}

}  // namespace io2mqtt::net

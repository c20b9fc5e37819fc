#include "link/socket_wire.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/sockios.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "link/link_threads.hpp"
#include "util/text.hpp"

namespace io2mqtt {
namespace {

/// A pause after which a device has surely sent all of what it began.
constexpr Millis kSocketQuiet = 40ms;
constexpr Millis kLongestLateRtuWait = 250ms;
/// A peer that sends this much unasked, or for this long, is no Modbus device.
constexpr size_t kMostStrayBytes = 64 * 1024;
constexpr Millis kLongestDiscard = 2s;

bool becomes_ready(int socket, short events, Millis timeout) {
  pollfd watched{socket, events, 0};
  return poll(&watched, 1, static_cast<int>(timeout.count())) > 0;
}

/// 0, or an errno value.
int connect_within(int socket, const addrinfo& address, Millis timeout) {
  if (connect(socket, address.ai_addr, address.ai_addrlen) == 0) return 0;
  if (errno != EINPROGRESS) return errno;
  if (!becomes_ready(socket, POLLOUT, timeout)) return ETIMEDOUT;
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &size);
  return error;
}

}  // namespace

// libmodbus could dial too, but reports every failed look-up as "connection refused", and uses select() before we could
// check the descriptor.
Expected<Fd> dial(const Dialled& route, Millis timeout) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(route.host.c_str(), std::to_string(route.port).c_str(), &hints, &found)) {
    return failure(fmt::format("cannot look up {} ({}); check the name and the name server", quote(route.host),
                               error == EAI_SYSTEM ? error_text(errno) : gai_strerror(error)));
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> addresses(found, freeaddrinfo);
  int error = 0;
  for (const addrinfo* address = found; address != nullptr; address = address->ai_next) {
    Fd socket(::socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (const auto room = check_descriptor_room(socket.get()); !room) return failure(room.error());
    error = socket ? connect_within(socket.get(), *address, timeout) : errno;
    if (error == 0) return socket;
  }
  return failure(fmt::format("cannot connect to {} ({}); {}", host_and_port(route.host, route.port), error_text(error),
                             error == ECONNREFUSED ? "check the port, and that the module is in server mode"
                                                   : "check its power, cable and address"));
}

SocketWire::SocketWire(Framing framing, std::function<Expected<Fd>()> connect)
    : framing_(framing), connect_(std::move(connect)) {}

SocketWire::~SocketWire() { close(); }

Expected<void> SocketWire::open() {
  auto socket = connect_();
  if (!socket) return failure(std::move(socket.error()));
  const int on = 1;
  setsockopt(socket->get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  // Closing resets the connection, also when the process is killed: a write that is still unsent must die with it.
  const linger abortive{1, 0};
  setsockopt(socket->get(), SOL_SOCKET, SO_LINGER, &abortive, sizeof abortive);
  fcntl(socket->get(), F_SETFL, O_NONBLOCK);
  auto master = Master::attach(socket->get(), framing_);
  if (!master) return failure(std::move(master.error()));
  socket_ = std::move(*socket);
  master_ = std::move(*master);
  return {};
}

void SocketWire::close() {
  master_.reset();
  socket_.reset();
}

WireResult SocketWire::read(Target target, Block block, std::span<uint16_t> words) {
  const auto ask = [&]() -> WireResult {
    // A sleeping link sees neither a FIN nor stray bytes, such as a greeting or a heartbeat.
    discard(0ms, 0ms);
    if (!master_) return failure(WireError{WireError::Kind::unsent});
    return recover(master_->read(target, block, words), target);
  };
  const WireResult result = ask();
  if (!result) return result;
  // Two wrong replies pass libmodbus's checks. An RTU reply may be the late one to an earlier request, so the first
  // after a failure is not used, and the one that may still follow it, perhaps as late, is waited for.
  if (overdue_.test(target.unit_id)) {
    overdue_.reset(target.unit_id);
    discard(2 * target.timeout, 2 * target.timeout);
    return ask();
  }
  // And a reply of bits that a stray byte has shifted gives itself away by the byte that is left over.
  return holds_bits(block.table) && discard(0ms, 0ms) ? ask() : result;
}

WireResult SocketWire::write(Target target, Block block, std::span<const uint16_t> words, TimePoint deadline) {
  discard(0ms, 0ms);
  // Behind a request that is stuck in the network, the write would arrive at a time that nobody chose.
  if (master_ && !all_sent_arrived()) close();
  if (!master_) return failure(WireError{WireError::Kind::unsent});
  if (Clock::now() > deadline) return failure(WireError{WireError::Kind::unsent, ETIME});
  const WireResult result = master_->write(target, block, words);
  if (!result && (result.error().kind == WireError::Kind::timeout || !all_sent_arrived())) close();
  return recover(result, target);
}

WireResult SocketWire::recover(WireResult result, Target target) {
  if (result) return result;
  const WireError::Kind kind = result.error().kind;
  if (kind == WireError::Kind::exception) return result;
  if (kind == WireError::Kind::closed) close();
  // What was read may be the late reply to an earlier request, with this one's still to come.
  if (kind == WireError::Kind::garbled) discard(target.timeout, kSocketQuiet);
  if (framing_ == Framing::rtu) {
    overdue_.set(target.unit_id);
    if (kind == WireError::Kind::timeout) discard(std::min(target.timeout, kLongestLateRtuWait), kSocketQuiet);
  }
  return result;
}

/// Drops incoming bytes until none come within the wait, and closes if the peer has. True if there were any.
bool SocketWire::discard(Millis first_wait, Millis next_wait) {
  size_t dropped = 0;
  TimePoint give_up = TimePoint::max();
  for (Millis wait = first_wait; master_ && (wait == 0ms || becomes_ready(socket_.get(), POLLIN, wait));
       wait = next_wait) {
    std::array<char, 256> bytes;
    const ssize_t count = recv(socket_.get(), bytes.data(), bytes.size(), 0);
    if (count < 0 && errno == EAGAIN) break;
    give_up = std::min(give_up, Clock::now() + kLongestDiscard + 4 * next_wait);
    dropped += static_cast<size_t>(std::max<ssize_t>(count, 0));
    if (count <= 0 || dropped > kMostStrayBytes || Clock::now() > give_up) close();
  }
  return dropped > 0;
}

bool SocketWire::all_sent_arrived() const {
  int unacknowledged = 0;
  return ioctl(socket_.get(), SIOCOUTQ, &unacknowledged) == 0 && unacknowledged == 0;
}

}  // namespace io2mqtt

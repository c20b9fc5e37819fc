#include "sim/station.hpp"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>

#include "util/ip.hpp"
#include "util/text.hpp"

namespace io2mqtt::sim {
namespace {

// A frame starts with a transaction id, a protocol id, the length of what follows, and a unit id.
constexpr size_t kProtocolAt = 2;
constexpr size_t kLengthAt = 4;
constexpr size_t kUnitAt = 6;
constexpr size_t kHeaderSize = 7;
constexpr size_t kLongestFrame = 260;

Fd open_socket(const Endpoint& endpoint) {
  return Fd(::socket(endpoint.address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

void switch_on(const Fd& socket, int level, int option) {
  const int on = 1;
  setsockopt(socket.get(), level, option, &on, sizeof on);
}

}  // namespace

Expected<Endpoint> Endpoint::resolve(const std::string& host) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, &hints, &found); error != 0) {
    return failure(fmt::format("cannot find the address of {}: {}", quote(host), gai_strerror(error)));
  }
  // The modules have IPv4 only, so a name that has both kinds of address means that one.
  const addrinfo* chosen = found;
  while (chosen->ai_family != AF_INET && chosen->ai_next != nullptr) chosen = chosen->ai_next;
  Endpoint endpoint{.size = chosen->ai_addrlen};
  std::memcpy(&endpoint.address, chosen->ai_addr, chosen->ai_addrlen);
  freeaddrinfo(found);
  return endpoint;
}

std::string Endpoint::host() const { return IpAddress::from(reinterpret_cast<const sockaddr&>(address)).text(); }

// The port lies at the same offset for IPv4 and IPv6.
uint16_t Endpoint::port() const {
  uint16_t port = 0;
  std::memcpy(&port, reinterpret_cast<const char*>(&address) + offsetof(sockaddr_in, sin_port), sizeof port);
  return ntohs(port);
}

void Endpoint::set_port(uint16_t port) {
  port = htons(port);
  std::memcpy(reinterpret_cast<char*>(&address) + offsetof(sockaddr_in, sin_port), &port, sizeof port);
}

Station::Station(Loop& loop, std::string name, std::unique_ptr<Device> device, const Endpoint& endpoint,
                 Attachment attachment)
    : loop_(loop), name_(std::move(name)), device_(std::move(device)), endpoint_(endpoint), attachment_(attachment) {}

Expected<void> Station::set_network(Network network) {
  network_ = network;
  if (network == Network::cut) {
    listener_.reset();
    reset_connections();
  } else if (dials()) {
    dial();
  } else if (attachment_ == Attachment::listens && !listener_) {
    return listen();
  }
  return {};
}

void Station::reset_connections() {
  const linger abortive{1, 0};
  for (const Connection& connection : connections_) {
    setsockopt(connection.socket.get(), SOL_SOCKET, SO_LINGER, &abortive, sizeof abortive);
  }
  if (dials() && !connections_.empty()) dial_later();
  connections_.clear();
}

size_t Station::connections_open() const {
  return std::count_if(connections_.begin(), connections_.end(), [](const Connection& c) { return c.established; });
}

Expected<void> Station::listen() {
  Fd socket = open_socket(endpoint_);
  if (socket) switch_on(socket, SOL_SOCKET, SO_REUSEADDR);
  if (!socket || bind(socket.get(), endpoint_.raw(), endpoint_.size) != 0 || ::listen(socket.get(), 16) != 0 ||
      getsockname(socket.get(), endpoint_.raw(), &endpoint_.size) != 0 || !loop_.watch(socket.get(), *this)) {
    const int error = errno;
    return failure(listen_failure(endpoint_.host(), endpoint_.port(), error));
  }
  listener_ = std::move(socket);
  return {};
}

void Station::accept() {
  Fd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (socket) adopt(std::move(socket), true);
}

void Station::dial() {
  if (network_ == Network::cut || !connections_.empty()) return;
  polls_at_dial_ = device_->record().polls;
  Fd socket = open_socket(endpoint_);
  // A connect that fails later makes the socket readable, and ends like any other connection.
  if (socket && (connect(socket.get(), endpoint_.raw(), endpoint_.size) == 0 || errno == EINPROGRESS)) {
    adopt(std::move(socket), false);
  }
  if (connections_.empty()) dial_later();
  if (attachment_ == Attachment::dials_and_greets) greet();
}

void Station::greet() {
  if (connections_.empty() || connections_.front().greeted) return;
  connections_.front().greeted = send(connections_.front().socket.get(), name_.data(), name_.size(), MSG_NOSIGNAL) > 0;
  // The connection may not be made yet. If it failed, the socket is readable, and ends like any other.
  if (!connections_.front().greeted) loop_.after(20ms, [this] { greet(); });
}

void Station::dial_later() {
  if (device_->record().polls > polls_at_dial_) redial_.reset();
  loop_.after(redial_.next(), [this] { dial(); });
}

void Station::adopt(Fd socket, bool established) {
  switch_on(socket, IPPROTO_TCP, TCP_NODELAY);
  if (!loop_.watch(socket.get(), *this)) return;
  connections_.push_back({std::move(socket), established});
  if (established) ++connections_made_;
}

void Station::on_readable(int fd) {
  if (fd == listener_.get()) return accept();
  const auto connection = std::find_if(connections_.begin(), connections_.end(),
                                       [fd](const Connection& open) { return open.socket.get() == fd; });
  if (connection == connections_.end() || receive(*connection)) return;
  connections_.erase(connection);
  if (dials()) dial_later();
}

bool Station::receive(Connection& connection) {
  std::array<uint8_t, 1024> buffer;
  const ssize_t count = recv(connection.socket.get(), buffer.data(), buffer.size(), 0);
  if (count <= 0) return count < 0 && errno == EAGAIN;
  if (!std::exchange(connection.established, true)) ++connections_made_;
  if (network_ == Network::mute) return true;

  Bytes& received = connection.received;
  received.insert(received.end(), buffer.begin(), buffer.begin() + count);
  while (received.size() >= kHeaderSize) {
    const size_t size = kUnitAt + word_at(received, kLengthAt);
    if (word_at(received, kProtocolAt) != 0 || size <= kHeaderSize || size > kLongestFrame) return false;
    if (received.size() < size) break;
    if (!reply_to(std::span(received).first(size), connection.socket.get())) return false;
    received.erase(received.begin(), received.begin() + static_cast<ptrdiff_t>(size));
  }
  return true;
}

Device* Station::take_request() {
  if (network_ != Network::working) return nullptr;
  ++requests_;
  device_->advance(Clock::now());
  return device_.get();
}

bool Station::reply_to(std::span<const uint8_t> frame, int socket) {
  // On TCP, 0 and 255 stand for whichever device holds the connection.
  const uint8_t unit = frame[kUnitAt];
  if (unit != device_->unit_id() && unit != 0 && unit != 255) return true;
  reply_.assign(frame.begin(), frame.begin() + kHeaderSize);
  answer(*take_request(), frame.subspan(kHeaderSize), reply_);
  reply_[kLengthAt + 1] = reply_.size() - kUnitAt;
  // A client that has stopped reading is dropped.
  return send(socket, reply_.data(), reply_.size(), MSG_NOSIGNAL) == static_cast<ssize_t>(reply_.size());
}

}  // namespace io2mqtt::sim

#include "bridge/sides.hpp"

#include <fmt/format.h>
#include <sys/socket.h>

#include <array>

namespace io2mqtt::bridge::model {
namespace {

std::string in_hex(std::string_view bytes) {
  return fmt::format("{:02X}", fmt::join(std::vector<uint8_t>(bytes.begin(), bytes.end()), " "));
}

}  // namespace

TimePoint Side::say(const std::string& bytes) {
  if (world_.keeps_transcript) world_.note("{} says {}", name, in_hex(bytes));
  said += bytes;
  return transmit(bytes);
}

void Side::hear(std::string_view bytes) {
  if (world_.keeps_transcript) world_.note("    {} hears {}", name, in_hex(bytes));
  received += bytes;
  heard(bytes);
}

Fd Side::open_pair(std::function<void(const std::string&)> read) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()) != 0) std::abort();
  far_end_ = Fd(ends[0]);
  machine_.readers.emplace_back([this, read = std::move(read)] {
    std::array<char, 1024> buffer;
    const ssize_t count = far_end_ ? ::read(far_end_.get(), buffer.data(), buffer.size()) : 0;
    if (count > 0) read(std::string(buffer.data(), static_cast<size_t>(count)));
    return count > 0;
  });
  return Fd(ends[1]);
}

void Side::write_at(TimePoint time, const std::string& bytes) {
  world_.at(time, [this, bytes] {
    if (::write(far_end_.get(), bytes.data(), bytes.size()) < 0) world_.note("{} cannot write", name);
  });
}

Wire::Wire(Machine& machine, const std::string& path, const LineSettings& line, Adapter adapter)
    : Side(machine, path), times_(line), adapter_(adapter) {
  machine.serial_ports[path] = open_pair([this](const std::string& bytes) {
    gateway_sends();
    carry(bytes, adapter_.echoes);
    world_.at(free_at_, [this, bytes] { hear(bytes); });
  });
}

TimePoint Wire::carry(const std::string& bytes, bool reaches_gateway) {
  free_at_ = std::max(free_at_, world_.now());
  for (size_t start = 0; start < bytes.size(); start += adapter_.piece) {
    const std::string piece = bytes.substr(start, adapter_.piece);
    free_at_ += times_.of(piece.size());
    if (reaches_gateway) write_at(free_at_ + adapter_.delay, piece);
  }
  return free_at_ + adapter_.delay;
}

Connection::Connection(Machine& machine, const std::string& its_name, const BridgeSetting& setting, bool splits)
    : Side(machine, its_name), bridge_(setting, name), splits_(splits) {
  Fd socket = open_pair([this](const std::string& bytes) {
    if (bridge_.config().protocol != BridgeProtocol::rfc2217) return hear(bytes);
    for (const telnet::Event& event : telnet_.feed(bytes)) {
      if (event.kind == telnet::Event::Kind::data) hear(event.bytes);
    }
  });
  peer_.emplace(bridge_, name, std::move(socket), [this](const std::string& reason) {
    world_.note("the gateway lets {} go: {}", name, reason);
    peer_.reset();
  });
}

TimePoint Connection::transmit(const std::string& bytes) {
  const std::string coded = bridge_.config().protocol == BridgeProtocol::rfc2217 ? telnet::escape(bytes) : bytes;
  const auto first = static_cast<size_t>(splits_ ? world_.below(static_cast<int>(coded.size())) : 0);
  free_at_ = std::max(free_at_, world_.now());
  if (first > 0) write_at(free_at_, coded.substr(0, first));
  if (first > 0) free_at_ += world_.between(0ms, 20ms);
  write_at(free_at_, coded.substr(first));
  return free_at_;
}

void Connection::close() {
  closed_at = std::max(free_at_, world_.now());
  world_.at(*closed_at, [this] {
    world_.note("{} closes", name);
    far_end_ = Fd();
  });
}

Messages::Messages(Machine& machine, const std::string& its_name, const BridgeSetting& setting)
    : Side(machine, its_name), bridge_(setting, name), peer_(bridge_, name, [this](std::string_view bytes) {
        hear(bytes);
        return true;
      }) {}

TimePoint Messages::transmit(const std::string& bytes) {
  world_.after(0s, [this, bytes] { peer_.receive(bytes); });
  return world_.now();
}

}  // namespace io2mqtt::bridge::model

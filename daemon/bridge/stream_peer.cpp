#include "bridge/stream_peer.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace io2mqtt::bridge {
namespace {

/// A serial line cannot be asked to wait, so a client that falls this far behind has to go.
constexpr size_t kMaxBacklog = 512 << 10;
/// With this much of a stream waiting for the line, a client is not read until it is all sent.
constexpr size_t kBackPressure = 16 << 10;

}  // namespace

StreamPeer::StreamPeer(Bridge& its_bridge, std::string its_name, Fd descriptor, Ended ended)
    : Peer(its_bridge, std::move(its_name)), ended_(std::move(ended)), stream_(context), linger_(context) {
  std::error_code error;
  stream_.assign(descriptor.get(), error);
  if (!error) {
    descriptor.release();
    stream_.non_blocking(true, error);
  }
  error ? end(error_text(error.value())) : read();
}

void StreamPeer::read() {
  stream_.async_read_some(asio::buffer(input_),
                          guard_.guard([this](std::error_code error, size_t count) { on_read(error, count); }));
}

void StreamPeer::on_read(std::error_code error, size_t count) {
  if (!ended_) return;
  if (error) {
    if (error != asio::error::eof) note_failure(error.value());
    if (bridge.config().mode == BridgeMode::serial) note_failure(EIO);
    is_leaving_ = true;
    bus.queue.note_closed(id(), error != asio::error::eof);
    return bus.queue.when_idle(id(), on_loop([this] { linger(); }));
  }
  receive({input_.data(), count});
  if (bus.queue.load(id()).bytes < kBackPressure) return read();
  bus.queue.when_idle(id(), on_loop([this] { read(); }));
}

/// One read can hold hundreds of Modbus requests that are refused at once, so the write waits for their replies.
void StreamPeer::send(std::string_view bytes, const serial::Guess& /*guess*/) {
  backlog_ += bytes;
  if (backlog_.size() > kMaxBacklog) {
    return reject(fmt::format("it stopped reading, and {} KiB were waiting for it", kMaxBacklog >> 10));
  }
  if (!std::exchange(will_flush_, true)) guard_.post([this] { flush(); });
}

void StreamPeer::suspend(bool suspended) {
  is_suspended_ = suspended;
  send({}, {});
}

void StreamPeer::flush() {
  will_flush_ = false;
  if (is_suspended_ || backlog_.empty()) return;
  const ssize_t written = ::write(stream_.native_handle(), backlog_.data(), backlog_.size());
  if (written >= 0) backlog_.erase(0, static_cast<size_t>(written));
  if (written < 0 && errno != EAGAIN && errno != EINTR) note_failure(errno);
  if (is_lingering_) linger();
  if (backlog_.empty()) return;
  will_flush_ = true;
  stream_.async_wait(asio::posix::descriptor_base::wait_write,
                     guard_.guard([this](std::error_code /*shows_when_writing*/) { flush(); }));
}

void StreamPeer::note_failure(int error) {
  has_failed_ = true;
  drop_backlog();
  if (error == ETIMEDOUT) reject("it vanished, or has not read for 30 s");
  if (bridge.config().mode == BridgeMode::serial) end(error_text(error));
}

void StreamPeer::drop_backlog() { bus.monitor.count(&BusStatus::dropped_rx_bytes, std::exchange(backlog_, {}).size()); }

/// A client that has closed may still read. Where bytes pass as they are, it is kept until the line has been silent for
/// as long as a reply may take.
void StreamPeer::linger() {
  is_lingering_ = true;
  const PortConfig& port = bus.config;
  const bool awaits_reply = bridge.config().protocol != BridgeProtocol::modbus && !has_failed_;
  linger_.set(awaits_reply ? port.timeout + serial::LineTimes(port.line).frame : 0s,
              [this] { end("the other end closed"); });
}

void StreamPeer::reject(const std::string& reason) {
  if (!ended_) return;
  bus.monitor.count(&BusStatus::dropped_clients);
  bridge.complain(fmt::format("dropped {}: {}", name, reason));
  end(reason);
}

void StreamPeer::end(const std::string& reason) {
  if (ended_) guard_.post([ended = std::exchange(ended_, nullptr), reason] { ended(reason); });
}

}  // namespace io2mqtt::bridge

#include "bridge/stream_peer.hpp"

#include <fmt/core.h>
#include <netinet/tcp.h>

#include "util/text.hpp"

namespace io2mqtt::bridge {
namespace {

/// A serial line cannot be asked to wait, so a client that falls this far behind has to go.
constexpr size_t kMaxBacklog = 512 << 10;
/// With this much waiting for the line, a client is not read until it is all sent.
constexpr serial::BridgeQueue::Load kBackPressure{.jobs = 512, .bytes = 16 << 10};

StreamPeer::Ending broken(int error) {
  if (error == ETIMEDOUT) return {"it vanished, or has not read for 30 s", true};
  return {error_text(error)};
}

}  // namespace

StreamPeer::StreamPeer(const BridgeSetting& setting, Fd descriptor, std::function<void(const Ending&)> ended)
    : setting_(setting),
      ended_(std::move(ended)),
      stream_(setting.context),
      guard_(setting.context),
      linger_(setting.context) {
  std::error_code error;
  stream_.assign(descriptor.get(), error);
  if (!error) {
    descriptor.release();
    stream_.non_blocking(true, error);
  }
  if (error) {
    end(broken(error.value()));
    return;
  }
  session_ = make_session(setting_, *this);
  read();
}

Fd StreamPeer::watched(Fd fd) {
  const auto set = [&fd](int level, int option, int value) {
    setsockopt(fd.get(), level, option, &value, sizeof value);
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 15);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 5);
  set(IPPROTO_TCP, TCP_USER_TIMEOUT, 30000);
  return fd;
}

void StreamPeer::set_name(std::string name) {
  if (session_) setting_.queue.set_name(session_->client(), std::move(name));
}

void StreamPeer::read() {
  stream_.async_read_some(asio::buffer(input_),
                          guard_.guard([this](std::error_code error, size_t count) { on_read(error, count); }));
}

void StreamPeer::on_read(std::error_code error, size_t count) {
  if (ending_) return;
  if (error == asio::error::eof && setting_.config.mode == BridgeMode::serial) return end(broken(EIO));
  if (error == asio::error::eof) {
    leaving_ = true;
    const Duration silence = session_->finish();
    return setting_.queue.when_idle(session_->client(),
                                    [this, silence] { guard_.post([this, silence] { linger(silence); }); });
  }
  if (error) return end(broken(error.value()));

  receive({input_.data(), count});
  const serial::BridgeQueue::Load load = setting_.queue.load(session_->client());
  // A Modbus client is always read, so that its requests' waiting is timed and its leaving is seen. It has its own
  // limit.
  if (setting_.config.protocol == BridgeProtocol::modbus ||
      (load.jobs < kBackPressure.jobs && load.bytes < kBackPressure.bytes)) {
    return read();
  }
  setting_.queue.when_idle(session_->client(), [this] { guard_.post([this] { read(); }); });
}

/// One read can hold hundreds of Modbus requests that are refused at once. A write for each would hold up the loop.
void StreamPeer::receive(std::string_view bytes) {
  if (setting_.config.protocol != BridgeProtocol::modbus) return session_->receive(bytes);
  std::unique_lock lock(mutex_);
  gathering_ = true;
  lock.unlock();
  session_->receive(bytes);
  lock.lock();
  gathering_ = false;
  if (!backlog_.empty() && !flushing_) backlog_.erase(0, write_some(backlog_));
  schedule_flush();
}

void StreamPeer::linger(Duration silence) {
  sent_lately_ = false;
  linger_.set(silence, [this, silence] {
    if (sent_lately_) return linger(silence);
    end({"the other end closed"});
  });
}

void StreamPeer::send(std::string_view bytes, bool /*complete*/) {
  const std::lock_guard lock(mutex_);
  if (ending_) return;
  sent_lately_ = true;
  if (backlog_.empty() && !suspended_ && !gathering_) bytes.remove_prefix(write_some(bytes));
  if (backlog_.size() + bytes.size() > kMaxBacklog) {
    return reject(fmt::format("it stopped reading, and {} KiB were waiting for it", kMaxBacklog >> 10));
  }
  backlog_ += bytes;
  schedule_flush();
}

void StreamPeer::reject(std::string reason) { end({std::move(reason), true}); }

void StreamPeer::suspend(bool suspended) {
  const std::lock_guard lock(mutex_);
  suspended_ = suspended;
  schedule_flush();
}

size_t StreamPeer::write_some(std::string_view bytes) {
  const ssize_t written = ::write(stream_.native_handle(), bytes.data(), bytes.size());
  if (written >= 0) return static_cast<size_t>(written);
  if (errno != EAGAIN && errno != EINTR) end(broken(errno));
  return 0;
}

void StreamPeer::schedule_flush() {
  if (backlog_.empty() || suspended_ || gathering_ || ending_ || std::exchange(flushing_, true)) return;
  guard_.post([this] {
    stream_.async_wait(asio::posix::descriptor_base::wait_write,
                       guard_.guard([this](std::error_code /*shows_when_writing*/) { flush(); }));
  });
}

void StreamPeer::flush() {
  const std::lock_guard lock(mutex_);
  flushing_ = false;
  if (!suspended_) backlog_.erase(0, write_some(backlog_));
  schedule_flush();
}

void StreamPeer::end(Ending ending) {
  if (ending_.exchange(true)) return;
  guard_.post([this, ending = std::move(ending)] { std::exchange(ended_, nullptr)(ending); });
}

}  // namespace io2mqtt::bridge

#include "util/log_sink.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <system_error>
#include <thread>
#include <utility>

namespace io2mqtt::log {
namespace {

/// Holds a line for each module of the largest fleet.
constexpr size_t kMaxBacklogBytes = 2 << 20;

bool has_room(int descriptor, int timeout_ms) {
  pollfd watched{descriptor, POLLOUT, 0};
  return poll(&watched, 1, timeout_ms) > 0;
}

void write_all(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor, bytes.data(), bytes.size());
    if (written > 0) {
      bytes.remove_prefix(static_cast<size_t>(written));
    } else if (errno == EAGAIN) {
      has_room(descriptor, -1);
    } else if (errno != EINTR) {
      return;
    }
  }
}

}  // namespace

void Sink::never_wait() {
  const std::scoped_lock lock(mutex_);
  may_wait_ = false;
}

void Sink::wait_until_written(std::chrono::milliseconds longest) {
  std::unique_lock lock(mutex_);
  caught_up_.wait_for(lock, longest, [this] { return !behind_; });
}

void Sink::sink_it_(const spdlog::details::log_msg& message) {
  spdlog::memory_buf_t buffer;
  formatter_->format(message, buffer);
  const std::string_view line(buffer.data(), buffer.size());
  // A pipe or a socket that reports room takes PIPE_BUF bytes without waiting.
  if (may_wait_ || (!behind_ && line.size() <= PIPE_BUF && has_room(descriptor_, 0))) {
    return write_all(descriptor_, line);
  }
  if (backlog_.size() + line.size() > kMaxBacklogBytes) {
    ++dropped_;
  } else {
    backlog_ += line;
  }
  if (std::exchange(behind_, true)) return;
  try {
    std::thread([this] { write_backlog(); }).detach();
  } catch (const std::system_error&) {
    // The next line tries again.
    behind_ = false;
  }
}

void Sink::write_backlog() {
  std::unique_lock lock(mutex_);
  while (!backlog_.empty()) {
    std::string lines = std::exchange(backlog_, {});
    if (const size_t dropped = std::exchange(dropped_, 0)) {
      lines += fmt::format("{} lines of this log were dropped, because its reader fell behind\n", dropped);
    }
    lock.unlock();
    write_all(descriptor_, lines);
    lock.lock();
  }
  behind_ = false;
  caught_up_.notify_all();
}

}  // namespace io2mqtt::log

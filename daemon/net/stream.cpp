#include "net/stream.hpp"

#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <array>
#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/post.hpp>
#include <cerrno>
#include <optional>
#include <span>
#include <vector>

namespace io2mqtt::net {

/// All streams of one loop, behind one descriptor that Asio waits for. Asio's own reads each begin with a system call
/// that finds nothing, since a reply cannot be there when its request has just left.
class StreamSet final : public asio::execution_context::service {
 public:
  using key_type = StreamSet;
  static inline asio::execution_context::id id;

  explicit StreamSet(asio::io_context& context) : service(context), context_(context) {
    epoll_.emplace(context, epoll_create1(EPOLL_CLOEXEC));
    wait();
  }

  /// False with errno set.
  bool add(int descriptor, Stream& stream) {
    epoll_event event{.events = EPOLLIN | EPOLLRDHUP | EPOLLET, .data = {.fd = descriptor}};
    if (epoll_ctl(epoll_->native_handle(), EPOLL_CTL_ADD, descriptor, &event) != 0) return false;
    streams_.resize(std::max(streams_.size(), static_cast<size_t>(descriptor) + 1));
    streams_[static_cast<size_t>(descriptor)] = &stream;
    return true;
  }

  void remove(int descriptor) {
    if (epoll_) epoll_ctl(epoll_->native_handle(), EPOLL_CTL_DEL, descriptor, nullptr);
    streams_[static_cast<size_t>(descriptor)] = nullptr;
  }

  /// Sends the stream's unsent bytes soon, and lets its reader wait for so long from then.
  void send_soon(Stream& stream, Duration wait) {
    if (senders_.empty()) asio::post(context_, [this] { send_all(); });
    senders_.push_back({&stream, wait});
  }

  /// It holds the longest Modbus TCP frame.
  std::array<char, 272> buffer{};

 private:
  /// Timers and commands get their turn after this many streams. It is well above the turns that timers begin at once,
  /// so that a loop that is behind ends turns faster than it begins them, and needs few stacks.
  static constexpr size_t kStreamsAtOnce = 512;

  struct Sender {
    Stream* stream = nullptr;
    Duration wait{};
  };

  void shutdown() override { epoll_.reset(); }

  void wait() {
    epoll_->async_wait(asio::posix::stream_descriptor::wait_read, [this](std::error_code) {
      resume_readers();
      wait();
    });
  }

  void resume_readers() {
    const int count = epoll_wait(epoll_->native_handle(), events_.data(), kStreamsAtOnce, 0);
    for (const epoll_event& event : std::span(events_).first(static_cast<size_t>(std::max(count, 0)))) {
      // An earlier reader may have closed this stream. One that has its descriptor by now looks in vain, and waits on.
      Stream* const stream = streams_[static_cast<size_t>(event.data.fd)];
      if (stream == nullptr) continue;
      stream->may_have_bytes_ = true;
      stream->hung_up_ = stream->hung_up_ || event.events != EPOLLIN;
      if (stream->reader_ != nullptr && stream->unsent_.empty()) resume(stream->reader_);
    }
  }

  void send_all() {
    for (const Sender& sender : senders_) sender.stream->send(sender.stream->unsent_);
    const TimePoint now = Clock::now();
    for (const auto& [stream, wait] : senders_) {
      stream->unsent_.clear();
      stream->wake_reader_at(stream->is_open() && !stream->may_have_bytes_ ? now + wait : TimePoint());
    }
    senders_.clear();
  }

  asio::io_context& context_;
  std::optional<asio::posix::stream_descriptor> epoll_;
  std::vector<Stream*> streams_;  ///< By descriptor.
  std::array<epoll_event, kStreamsAtOnce> events_{};
  std::vector<Sender> senders_;  ///< Nothing else wakes their readers, so none of them can be destroyed.
};

Stream::Stream(asio::io_context& context) : set_(asio::use_service<StreamSet>(context)), timer_(context) {}

void Stream::adopt(Fd socket) {
  close();
  const int on = 1;
  setsockopt(socket.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const linger abortive{1, 0};
  setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &abortive, sizeof abortive);
  error_ = set_.add(socket.get(), *this) ? 0 : errno;
  if (error_ == 0) socket_ = std::move(socket);
  may_have_bytes_ = hung_up_ = closed_by_peer_ = false;
}

Fd Stream::release() {
  if (is_open()) set_.remove(socket_.get());
  if (reader_ != nullptr && unsent_.empty()) wake_reader_at(TimePoint());
  return std::move(socket_);
}

void Stream::close() { release(); }

void Stream::end(int error) {
  error_ = error;
  closed_by_peer_ = true;
  close();
}

size_t Stream::send(std::string_view bytes) {
  if (!is_open()) return 0;
  const ssize_t sent = ::send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
  if (sent < 0) {
    end(errno);
    return 0;
  }
  if (static_cast<size_t>(sent) < bytes.size()) close();
  return static_cast<size_t>(sent);
}

void Stream::wake_reader_at(TimePoint time) {
  // The timeouts of one burst of polls then share a time.
  timer_.set(std::chrono::ceil<Millis>(std::min(time, TimePoint::max() - 1ms)), [this] { resume(reader_); });
}

std::string_view Stream::receive(TimePoint until) {
  if (!unsent_.empty()) {
    set_.send_soon(*this, until - Clock::now());
  } else if (is_open() && !may_have_bytes_ && until > Clock::now()) {
    wake_reader_at(until);
  } else {
    return read();
  }
  suspend(reader_);
  timer_.cancel();
  return read();
}

std::string_view Stream::read() {
  if (!is_open()) return {};
  const ssize_t count = recv(socket_.get(), set_.buffer.data(), set_.buffer.size(), MSG_DONTWAIT);
  // A read that does not fill the buffer has taken all, and the kernel tells when there is more.
  may_have_bytes_ = count == std::ssize(set_.buffer) || (hung_up_ && count > 0);
  if (count > 0) return {set_.buffer.data(), static_cast<size_t>(count)};
  if (count == 0 || errno != EAGAIN) end(count == 0 ? 0 : errno);
  return {};
}

bool Stream::all_sent_arrived() const {
  int unacknowledged = 0;
  return ioctl(socket_.get(), SIOCOUTQ, &unacknowledged) == 0 && unacknowledged == 0;
}

}  // namespace io2mqtt::net

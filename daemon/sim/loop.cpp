#include "sim/loop.hpp"

#include <sys/epoll.h>
#include <sys/signalfd.h>

#include <array>
#include <csignal>
#include <system_error>

namespace io2mqtt::sim {

Loop::Loop() : epoll_(epoll_create1(EPOLL_CLOEXEC)) {
  sigset_t ending;
  sigemptyset(&ending);
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&ending, number);
  sigprocmask(SIG_BLOCK, &ending, nullptr);
  signals_.reset(signalfd(-1, &ending, SFD_CLOEXEC));
  if (!add(signals_.get())) throw std::system_error(errno, std::generic_category(), "cannot wait for events");
}

bool Loop::add(int fd) {
  epoll_event event{EPOLLIN, {.fd = fd}};
  return epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event) == 0;
}

bool Loop::watch(int fd, Reader& reader) {
  if (!add(fd)) return false;
  if (readers_.size() <= static_cast<size_t>(fd)) readers_.resize(fd + 1);
  readers_[fd] = &reader;
  return true;
}

void Loop::after(Duration delay, std::function<void()> action) {
  actions_.emplace(Clock::now() + delay, std::move(action));
}

int Loop::run_due_actions() {
  while (!actions_.empty()) {
    const Duration wait = actions_.begin()->first - Clock::now();
    if (wait > 0ms) return static_cast<int>(std::chrono::ceil<Millis>(wait).count());
    actions_.extract(actions_.begin()).mapped()();
  }
  return -1;
}

void Loop::run() {
  std::array<epoll_event, 256> events{};
  while (!stopped_) {
    const int count = epoll_wait(epoll_.get(), events.data(), events.size(), run_due_actions());
    for (int i = 0; i < count; ++i) {
      const int fd = events[i].data.fd;
      if (fd == signals_.get()) return;
      readers_[fd]->on_readable(fd);
    }
  }
}

}  // namespace io2mqtt::sim

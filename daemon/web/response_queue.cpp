#include "web/response_queue.hpp"

#include <sys/signalfd.h>

#include <cerrno>
#include <csignal>
#include <system_error>

namespace io2mqtt::web {
namespace {

sigset_t wake_signal() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGURG);
  return signals;
}

}  // namespace

ResponseQueue::ResponseQueue() {
  const sigset_t signals = wake_signal();
  signal_.reset(::signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC));
  if (!signal_) throw std::system_error(errno, std::generic_category(), "cannot start the console");
}

void ResponseQueue::push(uint64_t request, Response response) {
  {
    const std::lock_guard lock(mutex_);
    responses_.emplace_back(request, std::move(response));
  }
  wake();
}

void ResponseQueue::wake() {
  const std::lock_guard lock(mutex_);
  if (reader_) ::pthread_kill(*reader_, SIGURG);
}

void ResponseQueue::attach() {
  const sigset_t signals = wake_signal();
  ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  const std::lock_guard lock(mutex_);
  reader_ = ::pthread_self();
}

void ResponseQueue::detach() {
  const std::lock_guard lock(mutex_);
  reader_.reset();
  signal_.reset();
}

ResponseQueue::Responses ResponseQueue::take() {
  signalfd_siginfo signal{};
  [[maybe_unused]] const ssize_t cleared = ::read(signal_.get(), &signal, sizeof signal);
  const std::lock_guard lock(mutex_);
  return std::exchange(responses_, {});
}

}  // namespace io2mqtt::web

#include "net/event_loop.hpp"

#include <pthread.h>

#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <future>
#include <thread>

#include "net/timer.hpp"
#include "util/heartbeat.hpp"

namespace io2mqtt::net {

struct EventLoop::State {
  // Other threads only post, so the sockets need no locks.
  asio::io_context context{ASIO_CONCURRENCY_HINT_UNSAFE_IO};
  Timer timer{context};
  Heartbeat heartbeat;
  std::jthread thread;

  void beat() {
    const TimePoint next = Clock::now() + 5s;
    heartbeat.expect_by(next);
    timer.set(next, [this] { beat(); });
  }
};

EventLoop::EventLoop() : state_(std::make_unique<State>()) {
  state_->beat();
  state_->thread = std::jthread([state = state_.get()] {
    pthread_setname_np(pthread_self(), "link");
    state->context.run();
  });
}

EventLoop::~EventLoop() { state_->context.stop(); }

asio::io_context& EventLoop::context() { return state_->context; }

void EventLoop::post(std::function<void()> work) { asio::post(state_->context, std::move(work)); }

void EventLoop::run(const std::function<void()>& work) {
  const auto task = std::make_shared<std::packaged_task<void()>>(work);
  auto done = task->get_future();
  post([task] { (*task)(); });
  done.get();
}

bool EventLoop::stalled(TimePoint now) const { return state_->heartbeat.stalled(now); }

}  // namespace io2mqtt::net

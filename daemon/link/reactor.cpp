#include "link/reactor.hpp"

#include <pthread.h>

#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>
#include <future>
#include <thread>

#include "util/heartbeat.hpp"

namespace io2mqtt {

struct Reactor::State {
  asio::io_context context{1};
  asio::steady_timer timer{context};
  Heartbeat heartbeat;
  std::jthread thread;

  void beat() {
    timer.expires_after(5s);
    heartbeat.expect_by(timer.expiry());
    timer.async_wait([this](std::error_code /*cancelled*/) { beat(); });
  }
};

Reactor::Reactor() : state_(std::make_unique<State>()) {
  state_->beat();
  state_->thread = std::jthread([state = state_.get()] {
    pthread_setname_np(pthread_self(), "sockets");
    state->context.run();
  });
}

Reactor::~Reactor() { state_->context.stop(); }

asio::io_context& Reactor::context() { return state_->context; }

void Reactor::run(const std::function<void()>& work) {
  std::packaged_task<void()> task(work);
  auto done = task.get_future();
  asio::post(state_->context, [moved = std::move(task)]() mutable { moved(); });
  done.get();
}

bool Reactor::stalled(TimePoint now) const { return state_->heartbeat.stalled(now); }

}  // namespace io2mqtt

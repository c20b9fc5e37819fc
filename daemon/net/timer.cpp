#include "net/timer.hpp"

#include <sys/timerfd.h>

#include <algorithm>
#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/post.hpp>
#include <optional>

namespace io2mqtt::net {

/// All timers of one loop, behind one timer of the kernel's.
class TimerQueue final : public asio::execution_context::service {
 public:
  using key_type = TimerQueue;
  static inline asio::execution_context::id id;

  explicit TimerQueue(asio::io_context& context) : service(context), context_(context) {
    kernel_timer_.emplace(context, timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC));
    wait();
  }

  void add(Timer& timer, TimePoint time) {
    timer.list_ = lists_.try_emplace(time).first;
    timer.list_->second.push_back(timer);
    arm();
  }

  void remove(Timer& timer) {
    auto& list = timer.list_->second;
    list.erase(list.iterator_to(timer));
    if (list.empty()) lists_.erase(timer.list_);
  }

 private:
  /// After a pause of the machine every timer is due. Sockets get their turn after this many, so that replies free
  /// the stacks of the requests.
  static constexpr int kTimersAtOnce = 64;

  void shutdown() override { kernel_timer_.reset(); }

  void wait() {
    kernel_timer_->async_read_some(asio::buffer(&expirations_, sizeof expirations_), [this](std::error_code, size_t) {
      armed_for_ = TimePoint::max();
      wait();
      fire();
    });
  }

  void arm() {
    if (about_to_fire_ || !kernel_timer_ || lists_.empty() || lists_.begin()->first >= armed_for_) return;
    const TimePoint first = lists_.begin()->first;
    const TimePoint now = Clock::now();
    if (first <= now) {
      about_to_fire_ = true;
      return asio::post(context_, [this] { fire(); });
    }
    armed_for_ = first;
    const itimerspec setting{.it_value = to_timespec(std::min<Duration>(first - now, 24h))};
    timerfd_settime(kernel_timer_->native_handle(), 0, &setting, nullptr);
  }

  void fire() {
    // The timers that the handlers set are looked at once, at the end.
    about_to_fire_ = true;
    const TimePoint now = Clock::now();
    for (int fired = 0; fired < kTimersAtOnce && !lists_.empty() && lists_.begin()->first <= now; ++fired) {
      Timer& timer = lists_.begin()->second.front();
      remove(timer);
      std::exchange(timer.expired_, nullptr)();
    }
    about_to_fire_ = false;
    arm();
  }

  asio::io_context& context_;
  Timer::Lists lists_;
  std::optional<asio::posix::stream_descriptor> kernel_timer_;
  uint64_t expirations_ = 0;
  TimePoint armed_for_ = TimePoint::max();
  bool about_to_fire_ = false;
};

Timer::Timer(asio::io_context& context) : queue_(asio::use_service<TimerQueue>(context)) {}

void Timer::set(TimePoint time, std::function<void()> expired) {
  cancel();
  expired_ = std::move(expired);
  queue_.add(*this, time);
}

void Timer::cancel() {
  if (is_linked()) queue_.remove(*this);
}

}  // namespace io2mqtt::net

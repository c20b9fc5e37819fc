#include "link/serial_link.hpp"

#include <pthread.h>

#include "serial/bus_state.hpp"

namespace io2mqtt::link {

SerialLink::SerialLink(asio::io_context& loop, std::shared_ptr<serial::BusState> bus, const LinkHandlers& handlers,
                       std::vector<std::shared_future<Closed>> earlier)
    : Link(loop, handlers),
      bus_(bus),
      line_(std::move(bus), {.woken = [this] { apply_requests(); },
                             .target_of = [this](uint8_t unit) { return scheduler_.target_of(unit); },
                             .is_polled = [this] { return scheduler_.has_modules(); }}),
      scheduler_(line_.client(), *this, polling::LinkKind::serial, 0, fresh_seed()),
      thread_([this, earlier = std::move(earlier)] { run(earlier); }) {}

void SerialLink::with_scheduler(std::function<void(polling::PollScheduler&)> work) {
  {
    const std::scoped_lock lock(mutex_);
    requests_.push_back(std::move(work));
  }
  line_.wake();
}

void SerialLink::stop(std::function<void()> stopped) {
  with_scheduler([this, stopped = std::move(stopped)](polling::PollScheduler& scheduler) {
    stopped_ = stopped;
    abort_at_ = scheduler.stop();
    line_.transport().abort_at(abort_at_);
  });
}

void SerialLink::apply_requests() {
  std::unique_lock lock(mutex_);
  const auto requests = std::exchange(requests_, {});
  lock.unlock();
  for (const auto& request : requests) request(scheduler_);
  // A turn may wait for a reply for longer than a command may wait for its result.
  if (scheduler_.review_at() <= Clock::now()) scheduler_.review();
  line_.transport().set_alarm(scheduler_.review_at());
}

void SerialLink::run(const std::vector<std::shared_future<Closed>>& earlier) {
  pthread_setname_np(pthread_self(), "bus");
  apply_requests();
  modbus::Unanswered& unanswered = line_.client().exchanger().unanswered();
  for (const auto& link : earlier) {
    // A unit may still answer a request from before the reload, and that reply must not be taken for a new one's.
    const Closed& left = link.get();
    if (left.bus == bus_->name || left.device == bus_->config.device) unanswered.inherit(left.unanswered);
  }
  const auto is_over = [this] { return stopped_ && (scheduler_.is_finished() || Clock::now() >= abort_at_); };
  for (apply_requests(); !is_over(); apply_requests()) {
    line_.transport().heartbeat().expect_by(Clock::now());
    if (scheduler_.take_turn() || (!stopped_ && line_.serve_clients())) continue;
    const TimePoint due = std::min(scheduler_.due(), abort_at_);
    if (is_over() || due <= Clock::now()) continue;
    // After a stop the bridges' clients get no turn, and must not end the wait.
    stopped_ ? void(line_.client().exchanger().overhear(line_.transport().receive(due))) : line_.wait_until(due);
  }
  scheduler_.finish();
  line_.transport().close();
  line_.transport().heartbeat().idle();
  closed_.set_value({bus_->name, bus_->config.device, unanswered});
  net::post(loop(), std::move(stopped_));
}

}  // namespace io2mqtt::link

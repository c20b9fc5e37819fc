#include "link/serial_link.hpp"

#include <pthread.h>

#include "net/handler_guard.hpp"
#include "serial/bus_state.hpp"

namespace io2mqtt::link {

SerialLink::SerialLink(asio::io_context& loop, std::shared_ptr<serial::BusState> bus, const LinkHandlers& handlers,
                       std::vector<std::shared_future<Closed>> earlier)
    : Link(handlers),
      loop_(loop),
      bus_(bus),
      line_(std::move(bus), {.woken = [this] { apply_requests(); },
                             .target_of = [this](uint8_t unit) { return scheduler_.target_of(unit); }}),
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
    scheduler.stop();
    stopped_ = stopped;
    line_.transport().abort_at(Clock::now() + kStopGrace);
  });
}

void SerialLink::apply_requests() {
  std::unique_lock lock(mutex_);
  const auto requests = std::exchange(requests_, {});
  lock.unlock();
  for (const auto& request : requests) request(scheduler_);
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
  for (apply_requests(); !stopped_; apply_requests()) {
    line_.transport().heartbeat().expect_by(Clock::now());
    if (scheduler_.take_turn() || stopped_ || line_.serve_clients(scheduler_.has_modules())) continue;
    if (const TimePoint due = scheduler_.due(); !stopped_ && due > Clock::now()) line_.wait_until(due);
  }
  scheduler_.finish();
  line_.close();
  line_.transport().heartbeat().idle();
  closed_.set_value({bus_->name, bus_->config.device, unanswered});
  net::post(loop_, std::move(stopped_));
}

bool SerialLink::save_now() {
  const auto answer = std::make_shared<std::promise<bool>>();
  auto on_disk = answer->get_future();
  handlers().when_saved([answer](bool saved) { answer->set_value(saved); });
  return on_disk.wait_for(kLongestSaveWait) == std::future_status::ready && on_disk.get();
}

}  // namespace io2mqtt::link

#pragma once

#include <atomic>
#include <future>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "link/link.hpp"
#include "serial/shared_line.hpp"

namespace io2mqtt::link {

/// A link on a serial port. It has a thread of its own, since gaps of 2 ms must not depend on a busy loop, and a
/// driver's calls may wait.
class SerialLink final : public Link {
 public:
  /// What a link leaves when it closes its port.
  struct Closed {
    std::string bus;
    std::string device;
    modbus::Unanswered unanswered;
  };

  /// It opens the port once each of `earlier` is ready, since one of those links may still have it.
  SerialLink(asio::io_context& loop, std::shared_ptr<serial::BusState> bus, const LinkHandlers& handlers,
             std::vector<std::shared_future<Closed>> earlier);

  void with_scheduler(std::function<void(polling::PollScheduler&)> work) override;
  void stop(std::function<void()> stopped) override;
  bool stalled(TimePoint now) const override { return line_.transport().heartbeat().stalled(now); }

  /// Ready once the link has stopped and closed its port.
  std::shared_future<Closed> closed() const { return closed_future_; }

 private:
  void run(const std::vector<std::shared_future<Closed>>& earlier);
  void apply_requests();

  std::shared_ptr<const serial::BusState> bus_;
  serial::SharedLine line_;
  polling::PollScheduler scheduler_;
  std::function<void()> stopped_;  ///< Only the link's thread touches it.
  TimePoint abort_at_ = TimePoint::max();
  std::promise<Closed> closed_;
  std::shared_future<Closed> closed_future_ = closed_.get_future().share();

  std::mutex mutex_;
  std::vector<std::function<void(polling::PollScheduler&)>> requests_;
  std::jthread thread_;
};

}  // namespace io2mqtt::link

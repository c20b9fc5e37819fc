#pragma once

#include <functional>
#include <memory>

#include "polling/poll_scheduler.hpp"

namespace io2mqtt::link {

/// Where links send what they learn. They are called on the loop, or on a serial port's thread, and must not wait.
struct LinkHandlers {
  std::function<void(const Module&)> changed;
  std::function<void(const Module&, const Event&)> event;
  std::function<ModuleMemory(const Module&)> recall;
  std::function<void(const Module&, const ModuleMemory&, Urgency)> remember;
  /// Has all that was remembered written to disk. `done` is called on any thread, or never while the disk hangs.
  std::function<void(std::function<void(bool on_disk)> done)> when_saved;
  std::function<std::optional<TimePoint>()> broker_away_since;
};

/// How long a link waits for the disk before it goes on without.
inline constexpr Duration kLongestSaveWait = 1s;
/// How long a link that is stopping lets the request in hand go on: the default timeout.
inline constexpr Duration kStopGrace = 1s;

/// Runs a PollScheduler on one transport. The loop calls it.
class Link : public polling::Host {
 public:
  explicit Link(const LinkHandlers& handlers) : handlers_(handlers) {}

  /// Runs the work on the link's thread, in the order given, and then whatever it has made due.
  virtual void with_scheduler(std::function<void(polling::PollScheduler&)> work) = 0;
  /// `stopped` is called on the loop once the transport is closed. It may destroy the link.
  virtual void stop(std::function<void()> stopped) = 0;
  virtual bool stalled(TimePoint now) const = 0;

  WallTime wall_time() const final { return std::chrono::system_clock::now(); }
  uint64_t boot_id() const final;
  std::optional<TimePoint> broker_away_since() const final { return handlers_.broker_away_since(); }
  void changed(const Module& module) final { handlers_.changed(module); }
  void event(const Module& module, const Event& event) final { handlers_.event(module, event); }
  ModuleMemory recall(const Module& module) final { return handlers_.recall(module); }
  void remember(const Module& module, const ModuleMemory& memory, Urgency urgency) final {
    handlers_.remember(module, memory, urgency);
  }

 protected:
  const LinkHandlers& handlers() const { return handlers_; }

 private:
  const LinkHandlers& handlers_;
};

/// Differs between links and between runs, so that neither retries nor transaction ids fall together.
inline uint32_t fresh_seed() {
  return static_cast<uint32_t>(static_cast<uint64_t>(Clock::now().time_since_epoch().count()) * 0x9E3779B97F4A7C15 >>
                               32);
}

}  // namespace io2mqtt::link

#pragma once

#include <functional>
#include <memory>

#include "net/handler_guard.hpp"
#include "polling/poll_scheduler.hpp"

namespace io2mqtt::link {

/// Where links send what they learn. They are called on the loop, or on a serial port's thread, and must not wait.
struct LinkHandlers {
  std::function<void(const Module&)> changed;
  std::function<void(const Module&, const Event&)> event;
  std::function<ModulePtr(const std::string& name)> find_module;
  RowStore& rows;
  /// Has all that the store was given written to disk. `done` is called on any thread, or never while the disk hangs.
  std::function<void(std::function<void(bool on_disk)> done)> when_saved;
};

/// Runs a PollScheduler on one transport. The loop calls it.
class Link : public polling::Host {
 public:
  Link(asio::io_context& loop, const LinkHandlers& handlers) : handlers_(handlers), loop_(loop), guard_(loop) {}

  /// Runs the work on the link's thread, in the order given, and then whatever it has made due.
  virtual void with_scheduler(std::function<void(polling::PollScheduler&)> work) = 0;
  /// `stopped` is called on the loop once the last OFFs have been tried and the transport is closed. It may destroy the
  /// link.
  virtual void stop(std::function<void()> stopped) = 0;
  virtual bool stalled(TimePoint now) const = 0;

  WallTime wall_time() const final { return std::chrono::system_clock::now(); }
  uint64_t boot_id() const final;
  void changed(const Module& module) final { handlers_.changed(module); }
  void event(const Module& module, const Event& event) final { handlers_.event(module, event); }
  ModulePtr find_module(const std::string& name) const final { return handlers_.find_module(name); }
  RowStore& rows() final { return handlers_.rows; }
  void when_saved(std::function<void(bool on_disk)> done) final;

 protected:
  asio::io_context& loop() const { return loop_; }

 private:
  const LinkHandlers& handlers_;
  asio::io_context& loop_;
  net::HandlerGuard guard_;
};

/// Differs between links and between runs, so that neither retries nor transaction ids fall together.
inline uint32_t fresh_seed() {
  return static_cast<uint32_t>(static_cast<uint64_t>(Clock::now().time_since_epoch().count()) * 0x9E3779B97F4A7C15 >>
                               32);
}

}  // namespace io2mqtt::link

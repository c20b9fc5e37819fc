#include "service/supervisor.hpp"

#include <systemd/sd-daemon.h>

#include <utility>

#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::service {

void Supervisor::still_starting() { sd_notify(0, "STATUS=checking the store\nEXTEND_TIMEOUT_USEC=10000000"); }

void Supervisor::ready() { sd_notify(0, "READY=1"); }

void Supervisor::reloading() {
  constexpr Duration kLongestReload = 5min;
  const std::string message = fmt::format("RELOADING=1\nMONOTONIC_USEC={}\nEXTEND_TIMEOUT_USEC={}",
                                          Clock::now().time_since_epoch() / 1us, kLongestReload / 1us);
  sd_notify(0, message.c_str());
}

void Supervisor::stopping() { sd_notify(0, "STOPPING=1"); }

void Supervisor::report(const Overview& overview, bool healthy) {
  std::string status = status_line(overview);
  if (!overview.problems.empty()) status += "; degraded: " + printable(overview.problems.front());
  if (status != status_) sd_notify(0, ("STATUS=" + status).c_str());
  status_ = std::move(status);

  if (healthy && sd_watchdog_enabled(0, nullptr) > 0) sd_notify(0, "WATCHDOG=1");
  if (std::exchange(healthy_, healthy) && !healthy) {
    log::error(
        "a thread has stopped making progress; the watchdog is no longer fed, so that systemd restarts the gateway");
  }
}

std::string status_line(const Overview& overview) {
  return fmt::format("{}/{} modules online, broker {}", overview.modules_online,
                     overview.modules_online + overview.modules_offline,
                     overview.broker.connected ? "connected" : "not connected");
}

}  // namespace io2mqtt::service

#include <fcntl.h>

#include "bridge/bridge.hpp"
#include "bridge/stream_peer.hpp"
#include "serial/tty.hpp"
#include "util/backoff.hpp"
#include "util/log.hpp"

namespace io2mqtt::bridge {
namespace {

/// A second serial port as the one client.
class SerialBridge final : public Bridge {
 public:
  explicit SerialBridge(const BridgeSetting& given) : Bridge(given, given.config.device), timer_(given.context) {
    open();
  }

 private:
  void open() {
    auto tty = serial::Tty::open(config().device, config().line);
    if (!tty) return retry(tty.error());
    tty_.emplace(std::move(*tty));
    connection_ = std::make_unique<StreamPeer>(setting(), Fd(fcntl(tty_->descriptor(), F_DUPFD_CLOEXEC, 0)),
                                               [this](const StreamPeer::Ending& ending) { lost(ending); });
    log::info("{}: opened {} at {}", title(), address(), serial::line_text(config().line));
    backoff_.reset();
    set_error("");
    set_clients({address()});
  }

  void lost(const StreamPeer::Ending& ending) {
    connection_.reset();
    tty_.reset();
    if (ending.dropped) setting().monitor.count(&BusStatus::dropped_clients);
    set_clients({});
    retry(fmt::format("lost {}: {}", address(), ending.reason));
  }

  void retry(const std::string& error) {
    report_error(error);
    timer_.set(backoff_.next(), [this] { open(); });
  }

  Backoff backoff_{250ms, 5s};
  net::Timer timer_;
  std::optional<serial::Tty> tty_;
  std::unique_ptr<StreamPeer> connection_;
};

}  // namespace

std::unique_ptr<Bridge> make_serial_bridge(const BridgeSetting& setting) {
  return std::make_unique<SerialBridge>(setting);
}

}  // namespace io2mqtt::bridge

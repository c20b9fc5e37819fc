#include <fcntl.h>

#include "bridge/bridge.hpp"
#include "bridge/stream_peer.hpp"
#include "modbus/body.hpp"
#include "serial/echo_filter.hpp"
#include "serial/tty.hpp"
#include "util/backoff.hpp"
#include "util/log.hpp"

namespace io2mqtt::bridge {
namespace {

/// A second serial port, without the echo of what it sends.
class SerialPeer final : public StreamPeer {
 public:
  SerialPeer(const BridgeSetting& setting, serial::Tty tty, std::function<void(const Ending&)> ended)
      : StreamPeer(setting, setting.config.device, Fd(fcntl(tty.descriptor(), F_DUPFD_CLOEXEC, 0)), std::move(ended)),
        tty_(std::move(tty)),
        times_(setting.config.line),
        echo_(setting.config.echo, setting.port.timeout, [this](size_t dropped) { note_wrong_setting(dropped); }),
        release_(setting.context) {}

  void send(std::string_view bytes, const serial::Guess& guess) override {
    const TimePoint now = Clock::now();
    sent_until_ = std::max(sent_until_, now) + times_.of(bytes.size());
    echo_.note_sent(bytes, now, sent_until_, suspicion_of(guess, now));
    StreamPeer::send(bytes, guess);
    if (echo_.due() != TimePoint::max()) receive({});
  }

  void receive(std::string_view bytes) override {
    const std::string heard = echo_.filter(bytes, Clock::now());
    if (echo_.due() != TimePoint::max()) release_.set(echo_.due(), [this] { receive({}); });
    if (heard.empty()) return;
    heard_at_ = Clock::now();
    StreamPeer::receive(heard);
  }

 private:
  /// A copy may be the true reply to a write. Other bytes are suspect if they may answer the port, as those of a loop
  /// do.
  std::optional<serial::EchoFilter::Suspicion> suspicion_of(const serial::Guess& guess, TimePoint now) const {
    const bool is_suspect =
        guess.frame.empty() ? now - heard_at_ < setting().port.timeout : !modbus::may_equal_its_reply(guess.frame);
    if (!is_suspect && guess.role != serial::Guess::Role::reply) return std::nullopt;
    return serial::EchoFilter::suspicion_of(guess);
  }

  void note_wrong_setting(size_t dropped) {
    setting().monitor.count(&BusStatus::dropped_tx_bytes, dropped);
    if (!std::exchange(has_complained_, true)) complain(serial::EchoFilter::advice(setting().config.echo));
  }

  serial::Tty tty_;
  serial::LineTimes times_;
  serial::EchoFilter echo_;
  net::Timer release_;
  TimePoint sent_until_;
  TimePoint heard_at_;
  bool has_complained_ = false;
};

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
    port_.emplace(setting(), std::move(*tty), [this](const StreamPeer::Ending& ending) { lost(ending); });
    log::info("{}: opened {} at {}", title(), address(), serial::line_text(config().line));
    backoff_.reset();
    set_error("");
    set_clients({address()});
  }

  void lost(const StreamPeer::Ending& ending) {
    port_.reset();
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
  std::optional<SerialPeer> port_;
};

}  // namespace

std::unique_ptr<Bridge> make_serial_bridge(const BridgeSetting& setting) {
  return std::make_unique<SerialBridge>(setting);
}

}  // namespace io2mqtt::bridge

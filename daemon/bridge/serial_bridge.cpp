#include <fcntl.h>

#include "bridge/bridge.hpp"
#include "bridge/stream_peer.hpp"
#include "serial/echo_filter.hpp"
#include "serial/tty.hpp"
#include "util/backoff.hpp"
#include "util/log.hpp"

namespace io2mqtt::bridge {
namespace {

/// A second serial port, without the echo of what it sends.
class SerialPeer final : public StreamPeer {
 public:
  SerialPeer(Bridge& its_bridge, serial::Tty tty, Ended ended)
      : StreamPeer(its_bridge, its_bridge.config().device, Fd(fcntl(tty.descriptor(), F_DUPFD_CLOEXEC, 0)),
                   std::move(ended)),
        tty_(std::move(tty)) {}

  void send(std::string_view bytes, const serial::Guess& guess) override {
    sent_until_ = std::max(sent_until_, Clock::now()) + times_.of(bytes.size());
    echo_.note_sent(bytes, guess, Clock::now(), sent_until_);
    StreamPeer::send(bytes, guess);
    if (echo_.due() != TimePoint::max()) receive({});
  }

  void receive(std::string_view bytes) override {
    const std::string heard = echo_.filter(bytes, Clock::now());
    if (echo_.due() != TimePoint::max()) release_.set(echo_.due(), [this] { receive({}); });
    if (!heard.empty()) StreamPeer::receive(heard);
  }

 private:
  void note_wrong_setting(size_t dropped) {
    bus.monitor.count(&BusStatus::dropped_tx_bytes, dropped);
    if (!std::exchange(has_complained_, true)) complain(echo_.advice());
  }

  serial::Tty tty_;
  serial::LineTimes times_{bridge.config().line};
  serial::EchoFilter echo_{serial::EchoFilter::Port::second, bridge.config().echo, bus.config.timeout, times_,
                           [this](size_t dropped) { note_wrong_setting(dropped); }};
  net::Timer release_{context};
  TimePoint sent_until_;
  bool has_complained_ = false;
};

/// A second serial port as the one client.
class SerialBridge final : public Bridge {
 public:
  explicit SerialBridge(const BridgeSetting& given) : Bridge(given, given.config.device) { open(); }

 private:
  void open() {
    auto tty = serial::Tty::open(config().device, config().line);
    if (!tty) return open_later(tty.error());
    log::info("{}: opened {} at {}", title(), address(), serial::line_text(config().line));
    backoff_.reset();
    set_error("");
    port_.emplace(*this, std::move(*tty), [this](const std::string& reason) {
      port_.reset();
      open_later(fmt::format("lost {}: {}", address(), reason));
    });
  }

  void open_later(const std::string& error) {
    retry(error, backoff_.next(), [this] { open(); });
  }

  Backoff backoff_{250ms, 5s};
  std::optional<SerialPeer> port_;
};

}  // namespace

std::unique_ptr<Bridge> make_serial_bridge(const BridgeSetting& setting) {
  return std::make_unique<SerialBridge>(setting);
}

}  // namespace io2mqtt::bridge

#include "serial/port.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <cerrno>

#include "modbus/rtu.hpp"
#include "serial/port_users.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::serial {
namespace {

/// What the driver is given ahead: enough to keep the line full, and little for the next user to wait for.
constexpr Millis kSendAhead = 250ms;
/// The most that common USB adapters buffer, out of the driver's sight.
constexpr size_t kAdapterBuffer = 640;

}  // namespace

SerialPort::SerialPort(std::string bus, PortConfig config, BusMonitor& monitor)
    : bus_(std::move(bus)),
      config_(std::move(config)),
      monitor_(monitor),
      control_{config_.line},
      times_(config_.line, config_.gap),
      echo_(EchoFilter::Port::bus, config_.echo, config_.timeout, times_, [this](size_t dropped) {
        monitor_.count(&BusStatus::dropped_rx_bytes, dropped);
        doubt_echo();
      }) {}

Expected<Tty> SerialPort::open_device() const {
  auto tty = Tty::open(config_.device, config_.line);
  if (tty && config_.kernel_rs485 && !tty->use_kernel_rs485()) {
    return failure(fmt::format(
        "the driver of {} has no RS485 mode; remove \"kernel_rs485\", which USB adapters do not need", config_.device));
  }
  return tty;
}

Expected<void> SerialPort::open() {
  tty_.reset();
  control_ = {config_.line};
  times_ = LineTimes(config_.line, config_.gap);
  auto tty = open_device();
  if (!tty) {
    fail(tty.error());
    return failure(tty.error());
  }
  tty_.emplace(std::move(*tty));
  // A frame may be passing, so the first request waits for a gap too.
  sent_until_ = Clock::now();
  echo_.forget(true);
  if (!error_.empty()) {
    log::info("bus {}: opened {} at {}", bus_, config_.device, line_text(config_.line));
    echo_doubted_ = false;
    error_.clear();
  }
  monitor_.set(&BusStatus::error, error_);
  return {};
}

void SerialPort::close(const std::string& reason) {
  tty_.reset();
  error_ = reason;
  monitor_.set(&BusStatus::error, error_);
}

void SerialPort::fail(const std::string& reason) {
  if (reason != error_) log::error("bus {}: {}", bus_, reason);
  close(reason);
}

void SerialPort::lose(int error) {
  fail(fmt::format("{} went away ({}); check the adapter and its cable", config_.device, error_text(error)));
}

void SerialPort::set_control(const LineControl& control) {
  if (!tty_) return;
  const LineControl old = std::exchange(control_, control);
  if (control.sends_break != old.sends_break) tty_->set_break(control.sends_break);
  if (control.dtr != old.dtr || control.rts != old.rts) tty_->set_modem_lines(control.dtr, control.rts);
  if (control.settings == old.settings) return;
  if (!tty_->set_line(control.settings)) {
    control_.settings = old.settings;
    // Opening it again is the one way left to reach the bus's own settings.
    if (control.settings == config_.line || !tty_->set_line(old.settings)) return lose(EIO);
  }
  times_ = LineTimes(control_.settings, config_.gap);
  // To the devices, what passed at the other settings was noise: it needs a gap after it.
  sent_until_ = Clock::now();
}

ModemLines SerialPort::modem_lines() const { return tty_ ? tty_->modem_lines() : ModemLines{}; }

size_t SerialPort::send(std::string_view bytes, bool continue_frame, const Guess& guess) {
  if (!tty_) return 0;
  const size_t ahead = std::max(modbus::rtu::kMaxFrame, static_cast<size_t>(kSendAhead / times_.character));
  const bool backlog = sent_until_ - Clock::now() > times_.of(ahead / 2);
  const size_t unsent = backlog ? tty_->unsent() : 0;
  if (unsent >= ahead) {
    room_at_ = Clock::now() + kSendAhead / 4;
    return 0;
  }
  const ssize_t written = ::write(tty_->descriptor(), bytes.data(), std::min(bytes.size(), ahead));
  if (written <= 0) {
    wants_room_ = written == 0 || errno == EAGAIN || errno == EINTR;
    if (!wants_room_) lose(errno);
    return 0;
  }
  bytes = bytes.substr(0, static_cast<size_t>(written));
  const TimePoint now = Clock::now();
  sent_until_ = std::max(sent_until_, now) + times_.of(bytes.size());
  if (backlog) {
    // The estimate must not drift from the port: a UART is a little off its baud rate, and a virtual port ignores it.
    const TimePoint handed_over = now + times_.of(tty_->unsent());
    sent_until_ = std::clamp(sent_until_, handed_over, handed_over + times_.of(kAdapterBuffer));
  }
  echo_.note_sent(bytes, guess, now, sent_until_);
  monitor_.record(true, bytes, continue_frame);
  return bytes.size();
}

std::string_view SerialPort::receive(TimePoint until, int bell) {
  const auto events = static_cast<short>(std::exchange(wants_room_, false) ? POLLIN | POLLOUT : POLLIN);
  std::array<pollfd, 2> watched{{{tty_ ? tty_->descriptor() : -1, events, 0}, {bell, POLLIN, 0}}};
  await_descriptors(watched, std::min({until, std::exchange(room_at_, TimePoint::max()), echo_.due()}));
  if (eventfd_t rings = 0; watched[1].revents != 0) eventfd_read(bell, &rings);
  const bool is_readable = (watched[0].revents & POLLIN) != 0;
  if (!is_readable && (watched[0].revents & ~POLLOUT) != 0) lose(EIO);
  const std::string_view bytes = is_readable ? read_waiting_bytes() : std::string_view();
  const TimePoint now = Clock::now();
  heard_ = echo_.filter(bytes, now);
  // An echo shows that the line was busy until now.
  if (heard_.size() < bytes.size()) sent_until_ = std::max(sent_until_, now);
  if (!heard_.empty()) monitor_.record(false, heard_, now - std::exchange(heard_at_, now) < times_.pause);
  return heard_;
}

std::string_view SerialPort::read_waiting_bytes() {
  const ssize_t count = ::read(tty_->descriptor(), buffer_.data(), buffer_.size());
  if (count > 0) return {buffer_.data(), static_cast<size_t>(count)};
  if (count < 0 && errno == EAGAIN) bytes_vanished_ = true;
  if (count == 0 || (errno != EAGAIN && errno != EINTR)) lose(count == 0 ? EIO : errno);
  return {};
}

void SerialPort::end_request() {
  if (tty_ && tty_->unsent() > 0) tty_->drop_unsent();
  sent_until_ = std::min(sent_until_, Clock::now());
  echo_.forget(false);
}

std::string SerialPort::other_user() {
  if (!tty_) return {};
  const bool vanished = std::exchange(bytes_vanished_, false);
  if (const std::string user = find_other_user(tty_->descriptor()); !user.empty()) {
    return fmt::format("another program has {} open ({}); stop it, and let it use a bridge instead", config_.device,
                       user);
  }
  if (!vanished && tty_->keeps_line()) return {};
  return fmt::format("another program seems to have {} open, since {}; stop it (`sudo fuser -v` names it)",
                     config_.device, vanished ? "received bytes vanish" : "its line settings were changed");
}

void SerialPort::doubt_echo() {
  if (!std::exchange(echo_doubted_, true)) log::warning("bus {}: {}", bus_, echo_.advice());
}

}  // namespace io2mqtt::serial

#include "serial/serial_transport.hpp"

#include <fmt/core.h>
#include <sys/prctl.h>

#include <algorithm>
#include <cerrno>

#include "util/log.hpp"

namespace io2mqtt::serial {
namespace {

constexpr Seconds kLongestPatience = 320s;
/// A longer wait is taken in steps, so that the watchdog's time stays near.
constexpr Seconds kLongestWaitStep = 10s;

LineSettings settings_for(LineSettings line, const modbus::Target& target) {
  line.baud = target.baud.value_or(line.baud);
  line.parity = target.parity.value_or(line.parity);
  line.stop_bits = target.stop_bits.value_or(line.stop_bits);
  return line;
}

}  // namespace

Expected<void> SerialTransport::open(Millis /*timeout*/) {
  if (now() >= abort_at_) return failure("the port is closed");
  // The default of 50 µs would be added to every gap.
  prctl(PR_SET_TIMERSLACK, 1UL);
  // Another master on the port spoils values without any request failing.
  return port_.open().map([this] { note_disturbance(); });
}

void SerialTransport::close() {
  if (port_.is_open()) port_.close("closed by the gateway");
}

int SerialTransport::close_reason() const { return ENODEV; }

bool SerialTransport::take_alarm() {
  if (alarm_at_ == TimePoint::max() || now() < alarm_at_) return false;
  alarm_at_ = TimePoint::max();
  return true;
}

void SerialTransport::sleep_until(TimePoint time) {
  while (now() < std::min(time, abort_at_)) receive(time);
}

std::string_view SerialTransport::receive(TimePoint until) {
  const TimePoint start = now();
  until = std::clamp(std::min({until, abort_at_, alarm_at_}), start, start + kLongestWaitStep);
  heartbeat_.expect_by(until);
  const std::string_view bytes = port_.receive(until, bell_);
  handlers_.waited();
  if (abort_at_ != TimePoint::max() && now() >= abort_at_) close();
  return bytes;
}

void SerialTransport::use(const LineControl& control) {
  if (control == port_.control()) return;
  // The bell is left alone, since the caller may already have looked at what it would announce.
  heartbeat_.expect_by(std::max(now(), port_.sent_until()));
  while (is_open() && now() < port_.sent_until()) {
    if (const std::string_view bytes = port_.receive(port_.sent_until()); !bytes.empty()) pass_on(bytes);
  }
  port_.set_control(control);
}

void SerialTransport::claim(const modbus::Target& target) {
  LineControl control = handlers_.take_line();
  control.settings = settings_for(control.settings, target);
  use(control);
}

modbus::WireTimes SerialTransport::times() const {
  const LineTimes& line = port_.times();
  return {line.character, line.pause, line.frame};
}

Duration SerialTransport::character_time(const modbus::Target& target) const {
  return LineTimes(settings_for(port_.config().line, target)).character;
}

TimePoint SerialTransport::free_at() const {
  return std::max(port_.sent_until(), port_.heard_at()) + port_.times().gap;
}

modbus::OrError<TimePoint> SerialTransport::send(std::string_view frame, bool /*writes*/) {
  port_.end_request();
  size_t sent = 0;
  // An ASCII frame can be longer than the port takes at once.
  for (size_t part = 1; part > 0 && sent < frame.size(); sent += part) part = port_.send(frame.substr(sent), sent > 0);
  if (sent == frame.size()) return port_.sent_until();
  if (port_.is_open()) port_.fail(port_.config().device + " takes no more bytes; check the adapter");
  return failure(modbus::Error{sent == 0 ? modbus::Error::Kind::unsent : modbus::Error::Kind::closed, EIO});
}

void SerialTransport::end_request(modbus::RequestEnd end, bool /*wrote*/) {
  using enum modbus::RequestEnd;
  if (end == broadcast || !is_open()) return;
  port_.end_request();
  if (end == answered) return;
  known_disturbance();
  monitor_.count(end == silence ? &BusStatus::timeouts : &BusStatus::bad_frames);
  if (end == own_echo && !port_.config().echo) port_.doubt_echo();
  if (end == silence) note_silence();
}

std::string SerialTransport::known_disturbance() {
  if (disturbance_looks_.allows(now())) note_disturbance();
  return disturbance_;
}

void SerialTransport::note_disturbance() {
  std::string found = port_.other_user();
  if (!found.empty() && found != disturbance_) log::warning("bus {}: {}", port_.bus(), found);
  disturbance_ = std::move(found);
}

void SerialTransport::note_silence() {
  if (port_.heard_at() > silent_since_) {
    unanswered_ = 0;
    patience_ = kFirstPatience;
  }
  if (unanswered_++ == 0) silent_since_ = now();
  reopen_if_silent();
}

TimePoint SerialTransport::reopen_if_silent() {
  if (!port_.is_open() || unanswered_ < 3 || port_.heard_at() > silent_since_) return TimePoint::max();
  if (const TimePoint due = silent_since_ + patience_; now() < due) return due;
  log::write(patience_ == kFirstPatience ? log::Level::warning : log::Level::debug,
             fmt::format("bus {}: no unit has answered for {} s, so the port is opened again; if that does not help, "
                         "check the wiring, the line settings and the unit ids",
                         port_.bus(), patience_.count()));
  unanswered_ = 0;
  patience_ = std::min(patience_ * 2, kLongestPatience);
  port_.open();
  return TimePoint::max();
}

}  // namespace io2mqtt::serial

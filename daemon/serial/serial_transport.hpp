#pragma once

#include <functional>

#include "modbus/transport.hpp"
#include "serial/monitor.hpp"
#include "serial/port.hpp"
#include "util/heartbeat.hpp"
#include "util/log_throttle.hpp"

namespace io2mqtt::serial {

/// A serial port as Modbus requests use it. Only the port's thread calls it.
class SerialTransport final : public modbus::Transport {
 public:
  struct Handlers {
    /// Waits until no bridge's client has the line, and returns the control that a Modbus request goes out with.
    std::function<LineControl()> take_line;
    std::function<void(std::string_view)> unasked;
    /// Called after each wait, which a ring of the bell may have cut short.
    std::function<void()> waited;
    std::function<void(std::string_view)> late = [](std::string_view /*reply*/) {};
  };

  /// `bell` is an eventfd.
  SerialTransport(SerialPort& port, BusMonitor& monitor, int bell, Handlers handlers)
      : port_(port), monitor_(monitor), bell_(bell), handlers_(std::move(handlers)) {}

  /// From then on it stays closed, and nothing waits.
  void abort_at(TimePoint time) { abort_at_ = time; }
  /// A wait is cut at that time, so that `waited` is called. take_alarm() is then true, once.
  void set_alarm(TimePoint time) { alarm_at_ = time; }
  bool take_alarm();
  Heartbeat& heartbeat() { return heartbeat_; }
  const Heartbeat& heartbeat() const { return heartbeat_; }
  /// Changes the port's control, once all bytes have left.
  void use(const LineControl& control);
  /// A request went unanswered.
  void note_silence();
  void note_disturbance();
  /// Opens the port again if nothing at all has been heard for long, since some adapters go deaf until then.
  /// Returns when to call again.
  TimePoint reopen_if_silent();

  TimePoint now() const override { return Clock::now(); }
  void sleep_until(TimePoint time) override;
  Expected<void> open(Millis timeout) override;
  bool is_open() const override { return port_.is_open(); }
  void close() override;
  int close_reason() const override;
  void claim(const modbus::Target& target) override;
  modbus::WireTimes times() const override;
  Duration character_time(const modbus::Target& target) const override;
  TimePoint free_at() const override;
  modbus::OrError<TimePoint> send(std::string_view frame, bool writes) override;
  std::string_view receive(TimePoint until) override;
  void end_request(modbus::RequestEnd end, bool wrote) override;
  void pass_on(std::string_view bytes) override { handlers_.unasked(bytes); }
  void hold_back(std::string_view bytes) override { handlers_.late(bytes); }
  void count_bad_frame() override { monitor_.count(&BusStatus::bad_frames); }
  void recover_from_silence() override { reopen_if_silent(); }
  std::string known_disturbance() override;

 private:
  static constexpr Seconds kFirstPatience = 10s;

  SerialPort& port_;
  BusMonitor& monitor_;
  int bell_;
  Handlers handlers_;
  Heartbeat heartbeat_;
  TimePoint abort_at_ = TimePoint::max();
  TimePoint alarm_at_ = TimePoint::max();
  TimePoint silent_since_;
  int unanswered_ = 0;
  Seconds patience_ = kFirstPatience;
  std::string disturbance_;
  LogThrottle disturbance_looks_{10s};
};

}  // namespace io2mqtt::serial

#pragma once

#include <array>
#include <optional>
#include <string>

#include "serial/echo_filter.hpp"
#include "serial/monitor.hpp"
#include "serial/tty.hpp"

namespace io2mqtt::serial {

/// A bus's serial port: moves bytes, drops their echo, knows when the line was last busy, and logs its own changes of
/// state. It closes itself when the device fails.
class SerialPort {
 public:
  SerialPort(std::string bus, PortConfig config, BusMonitor& monitor);

  /// Closes it first, if it is open.
  Expected<void> open();
  void close(const std::string& reason);
  /// Closes it, and logs why.
  void fail(const std::string& reason);
  bool is_open() const { return tty_.has_value(); }

  const std::string& bus() const { return bus_; }
  const PortConfig& config() const { return config_; }
  const LineControl& control() const { return control_; }
  const LineTimes& times() const { return times_; }
  /// Takes effect at once, so not before sent_until(). Line settings that the driver cannot do are left out.
  void set_control(const LineControl& control);
  ModemLines modem_lines() const;

  /// Takes as many of the bytes as it has room for, and never waits.
  size_t send(std::string_view bytes, bool continue_frame, const Guess& guess = {});
  /// Whether the last send() found no room at all.
  bool is_full() const { return wants_room_ || room_at_ != TimePoint::max(); }
  /// Waits for bytes, which stay valid until the next call. Returns none at `until`, when the eventfd `bell` rings,
  /// or when a port that was full has room.
  std::string_view receive(TimePoint until, int bell = -1);
  /// The request is over: nothing of it is still to leave, or to echo.
  void end_request();

  /// When the last byte sent leaves the wire, or left it.
  TimePoint sent_until() const { return sent_until_; }
  TimePoint heard_at() const { return heard_at_; }

  /// Says that another program uses the port, with the fix, or nothing if there is no sign of one.
  std::string other_user();

  /// Logs the first suspicion after each opening that "echo" is set wrongly.
  void doubt_echo();

 private:
  Expected<Tty> open_device() const;
  void lose(int error);
  std::string_view read_waiting_bytes();

  std::string bus_;
  PortConfig config_;
  BusMonitor& monitor_;
  std::optional<Tty> tty_;
  std::string error_ = "not opened yet";
  LineControl control_;
  LineTimes times_;

  TimePoint sent_until_;
  TimePoint heard_at_;
  bool wants_room_ = false;
  TimePoint room_at_ = TimePoint::max();
  EchoFilter echo_;
  std::string heard_;
  bool echo_doubted_ = false;
  bool bytes_vanished_ = false;  ///< Bytes that had arrived were gone when they were to be read.
  std::array<char, 4096> buffer_{};
};

}  // namespace io2mqtt::serial

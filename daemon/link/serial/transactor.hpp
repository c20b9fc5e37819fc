#pragma once

#include <algorithm>
#include <array>
#include <functional>
#include <string>

#include "link/serial/port.hpp"
#include "link/wire.hpp"

namespace io2mqtt {

/// Runs Modbus requests on a serial port, one at a time, and keeps late replies apart from later requests.
class Transactor {
 public:
  /// `unasked` is given the bytes that answer no request.
  Transactor(SerialPort& port, BusMonitor& monitor, std::function<void(std::string_view)> unasked);

  /// Waits until a request to the unit may start. False if the port closed, or the line never fell silent.
  bool await_gap(uint8_t unit);
  /// From when no reply to an earlier request can be expected any more.
  TimePoint clear_at() const { return std::max(quiet_until_, any_overdue_until_); }
  void await_late_replies();
  /// Sends the frame once, right after await_gap(), and returns the frame that answers it: none for a broadcast.
  /// `timeout` counts from the request's last byte on the wire.
  Expected<std::string, WireError> exchange(std::string_view request, Millis timeout);

  /// For a request that failed: its true reply may yet come.
  void expect_late_reply(uint8_t unit, Millis timeout);
  /// Takes bytes that came while no request was out.
  void overhear(std::string_view bytes);
  /// A request went unanswered.
  void note_silence();
  /// Opens the port again if nothing at all has been heard for long: some adapters go deaf until then.
  /// Returns when to call again.
  TimePoint cure_deafness();

 private:
  Expected<std::string, WireError> collect_reply(std::string_view request, Millis timeout);
  WireError give_up(std::string_view request, std::string_view heard, Millis timeout);
  bool is_late_reply(std::string_view bytes) const;

  SerialPort& port_;
  BusMonitor& monitor_;
  std::function<void(std::string_view)> unasked_;

  TimePoint quiet_until_;                     ///< No request to any unit starts before this.
  std::array<TimePoint, 256> overdue_until_;  ///< For each unit: until when it may still answer a failed request.
  TimePoint any_overdue_until_;
  bool dropping_burst_ = false;

  TimePoint silent_since_;
  int unanswered_ = 0;
  Seconds patience_;
};

}  // namespace io2mqtt

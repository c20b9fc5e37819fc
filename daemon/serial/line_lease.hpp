#pragma once

#include <string>

#include "serial/line.hpp"

namespace io2mqtt::serial {

/// Decides how long a transparent client keeps the line: from its first byte until the reply ends or times out.
/// Nothing is known about the bytes, unless they happen to be a Modbus frame.
class LineLease {
 public:
  LineLease(const PortConfig& config, const LineTimes& times, TimePoint now);

  /// `until` is when the last of them leaves the wire.
  void sent(std::string_view bytes, TimePoint until);
  void heard(std::string_view bytes, TimePoint now);
  void set_times(const LineTimes& times) { times_ = times; }
  /// Someone else wants the line.
  void contend(TimePoint now);

  /// Whether the client's last bytes are a Modbus request, so that what comes is its reply and nobody else's business.
  bool is_modbus() const { return modbus_; }
  /// That request's frame.
  std::string_view request() const { return sent_; }
  /// Whether that request has had its whole reply.
  bool is_answered() const { return answered_; }
  bool has_heard() const { return !heard_.empty(); }

  /// When the client's next bytes may go: TimePoint::max() for not in this turn. A message stands alone, as a datagram
  /// does; other bytes may continue those before them.
  TimePoint next_send(std::string_view bytes, bool message, TimePoint now) const;
  /// Whether the client has had its share, and must leave the line to those who wait.
  bool must_yield(TimePoint now) const;
  TimePoint end() const;

 private:
  Duration share() const { return 1s + times_.frame; }

  Millis timeout_;
  Millis command_gap_;
  LineTimes times_;
  std::string sent_;   ///< The start of the latest command.
  std::string heard_;  ///< The start of what came since.
  bool modbus_ = false;
  bool answered_ = false;
  TimePoint sent_until_;
  TimePoint heard_at_;
  TimePoint yield_at_ = TimePoint::max();
};

}  // namespace io2mqtt::serial

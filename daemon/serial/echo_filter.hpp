#pragma once

#include <functional>
#include <optional>
#include <string>

#include "serial/guess.hpp"
#include "serial/line.hpp"

namespace io2mqtt::serial {

/// Takes the echo of a port's own sending out of what it receives. It has no clock or I/O.
///
/// With the setting `echo`, as many bytes are dropped as were sent. Without it, a prompt and exact copy is dropped
/// where it could start a loop, until the port has shown that it has no echo.
class EchoFilter {
 public:
  enum class Port : uint8_t { bus, second };

  /// `misconfigured` is told how many bytes were dropped that do not fit the setting.
  EchoFilter(Port port, std::optional<bool> has_echo, Millis timeout, const LineTimes& times,
             std::function<void(size_t)> misconfigured)
      : port_(port),
        has_echo_(has_echo == true),
        doubts_any_bytes_(port == Port::second && !has_echo),
        timeout_(timeout),
        times_(times),
        misconfigured_(std::move(misconfigured)) {}

  /// The last of the bytes leaves the wire at `until`.
  void note_sent(std::string_view bytes, const Guess& guess, TimePoint now, TimePoint until);
  /// Returns what is not an echo. The start of a copy is held back until it is whole, or differs.
  std::string filter(std::string_view bytes, TimePoint now);
  /// When filter() is to be called even with no bytes, to release those that it holds back.
  TimePoint due() const { return held_.empty() ? TimePoint::max() : drop_until_; }
  /// No echo is to come of what has been sent. If the port has been opened anew, its adapter may be another.
  void forget(bool is_reopened);
  /// What to log when the setting looks wrong.
  const char* advice() const;

 private:
  /// What the port has shown so far.
  enum class Evidence : uint8_t { no_echo, undecided, echo };

  bool could_start_loop(const Guess& guess, TimePoint now) const;
  void note_other_bytes();
  void note_missing_echo();

  Port port_;
  bool has_echo_;
  bool doubts_any_bytes_;  ///< Also those that are not Modbus. A device may say such bytes back on purpose.
  Millis timeout_;
  const LineTimes& times_;
  std::function<void(size_t)> misconfigured_;
  Evidence evidence_ = Evidence::undecided;
  std::string sent_;  ///< Sent, and not yet heard back.
  std::string held_;
  TimePoint sent_until_;
  TimePoint drop_until_;
  TimePoint passed_at_;
  size_t proof_size_ = SIZE_MAX;  ///< So many bytes in a row that come back show that the port echoes.
  size_t copied_ = 0;
  unsigned mismatches_ = 0;  ///< In a row.
};

}  // namespace io2mqtt::serial

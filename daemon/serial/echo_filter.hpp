#pragma once

#include <functional>
#include <optional>
#include <string>

#include "serial/guess.hpp"
#include "util/time.hpp"

namespace io2mqtt::serial {

/// How long after the last byte has left its echo may take to be read. A USB adapter holds bytes back for up to 16 ms.
inline constexpr Millis kEchoDelay = 30ms;

/// Takes the echo of a port's own sending out of what it receives. It has no clock or I/O.
///
/// With the setting `echo`, as many bytes are dropped as were sent. Without it, an exact copy of bytes that the sender
/// has marked as suspect is dropped, so that no loop can start. That ends once the port has shown that it has no echo.
class EchoFilter {
 public:
  struct Suspicion {
    Duration within = kEchoDelay;  ///< A copy that comes later than this after the last byte passes.
    size_t proof_size = 64;  ///< So many bytes in a row that come back show that the port echoes.
  };

  /// No device sends a Modbus frame back, unless that may be its reply or, to a master, its next request.
  static Suspicion suspicion_of(const Guess& guess);

  /// `misconfigured` is told how many bytes were dropped that do not fit the setting.
  EchoFilter(bool has_echo, Millis timeout, std::function<void(size_t)> misconfigured)
      : has_echo_(has_echo), timeout_(timeout), misconfigured_(std::move(misconfigured)) {}

  /// What to log when the setting looks wrong.
  static const char* advice(bool has_echo) {
    return has_echo ? R"(the echo differs from what was sent; if the adapter has no echo, remove "echo")"
                    : R"(the adapter hears its own requests; set "echo": true)";
  }

  /// The last of the bytes leaves the wire at `until`. The suspicion also covers the bytes before them.
  void note_sent(std::string_view bytes, TimePoint now, TimePoint until, std::optional<Suspicion> suspicion);
  /// Returns what is not an echo. The start of a copy is held back until it is whole, or differs.
  std::string filter(std::string_view bytes, TimePoint now);
  /// When filter() is to be called even with no bytes, to release those that it holds back.
  TimePoint due() const { return held_.empty() ? TimePoint::max() : drop_until_; }
  /// No echo is to come of what has been sent.
  void forget();

 private:
  /// What the port has shown so far.
  enum class Evidence : uint8_t { no_echo, none, echo };

  void note_missing_echo();

  bool has_echo_;
  Millis timeout_;
  std::function<void(size_t)> misconfigured_;
  Evidence evidence_ = Evidence::none;
  std::string sent_;  ///< Sent, and not yet heard back.
  std::string held_;
  TimePoint sent_until_;
  TimePoint drop_until_;
  size_t proof_size_ = SIZE_MAX;
  size_t copied_ = 0;
};

}  // namespace io2mqtt::serial

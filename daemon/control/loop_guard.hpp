#pragma once

#include <vector>

#include "util/time.hpp"

namespace io2mqtt::control {

/// Stops the rules of one relay or cover when they switch it again and again, as through a wire from the relay to its
/// own input. They rest for a minute, and for twice as long each time that it happens again, up to an hour.
class LoopGuard {
 public:
  static constexpr size_t kMostWrites = 20;
  static constexpr Seconds kWithin = 10s;

  enum class Verdict : uint8_t {
    go,
    stop,  ///< The rest begins now, and the relay is to be switched off.
    rest,
  };
  /// For a write that may switch the relay on.
  Verdict admit(TimePoint now);
  void note_off(TimePoint now);
  TimePoint rests_until() const { return rests_until_; }

 private:
  std::vector<TimePoint> writes_;  ///< The recent ones, oldest first.
  TimePoint rests_until_ = TimePoint::min();
  Duration rest_{};
};

}  // namespace io2mqtt::control

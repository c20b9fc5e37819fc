#pragma once

#include <chrono>
#include <ctime>
#include <string>

namespace io2mqtt {

using namespace std::chrono_literals;

/// Every schedule and timeout runs on this clock. The wall clock may step, and only stamps messages.
using Clock = std::chrono::steady_clock;
using TimePoint = Clock::time_point;
using Duration = Clock::duration;
using WallTime = std::chrono::system_clock::time_point;
using Millis = std::chrono::milliseconds;
using Seconds = std::chrono::seconds;

/// One moment on both clocks.
struct Instant {
  TimePoint steady;
  WallTime wall;

  static Instant now() { return {Clock::now(), std::chrono::system_clock::now()}; }
  bool operator==(const Instant&) const = default;
};

inline double to_seconds(Duration span) { return std::chrono::duration<double>(span).count(); }

/// Since the start of its clock.
Millis::rep to_millis(auto time) { return std::chrono::floor<Millis>(time.time_since_epoch()).count(); }

inline timespec to_timespec(Duration span) {
  return {static_cast<time_t>(span / 1s), static_cast<long>(span % 1s / 1ns)};
}

/// UTC with milliseconds: 2026-01-31T08:15:00.250Z.
std::string rfc3339(WallTime time);

}  // namespace io2mqtt

#pragma once

#include <chrono>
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
};

inline double to_seconds(Duration span) { return std::chrono::duration<double>(span).count(); }

/// UTC with milliseconds: 2026-01-31T08:15:00.250Z.
std::string rfc3339(WallTime time);

}  // namespace io2mqtt

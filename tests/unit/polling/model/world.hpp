#pragma once

#include <fmt/core.h>

#include <functional>
#include <map>
#include <stdexcept>
#include <string>

#include "polling/model/history.hpp"

namespace io2mqtt::polling::model {

inline constexpr TimePoint kStart{1000s};

inline double seconds_at(TimePoint time) { return to_seconds(time - kStart); }

/// Ends a run at the first promise that is broken.
struct BrokenPromise : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Simulated time, its events, the chance that decides them, and the history that they leave.
class World {
 public:
  explicit World(uint64_t seed) : random_(seed * 0x9E3779B97F4A7C15 + 1) {}

  TimePoint now() const { return now_; }

  // The gateway's steady clock, which begins anew at each boot.
  void boot() { booted_ = now_.time_since_epoch(); }
  TimePoint to_steady(TimePoint time) const { return is_finite(time) ? time - booted_ : time; }
  TimePoint from_steady(TimePoint time) const { return is_finite(time) ? time + booted_ : time; }
  TimePoint steady() const { return now_ - booted_; }

  void at(TimePoint time, std::function<void()> event) { events_.emplace(std::max(time, now_), std::move(event)); }
  void after(Duration wait, std::function<void()> event) { at(now_ + wait, std::move(event)); }

  /// Runs the next event if it comes by then, and is true. Otherwise lets the time pass.
  bool step(TimePoint until) {
    if (events_.empty() || events_.begin()->first > std::max(until, now_)) {
      now_ = std::max(now_, until);
      return false;
    }
    const auto event = events_.extract(events_.begin());
    now_ = event.key();
    event.mapped()();
    return true;
  }

  void run_until(TimePoint time) {
    while (step(time)) {
    }
  }

  /// From 0 to one less. It does not use the standard distributions, which differ between libraries.
  int below(int count) {
    random_ ^= random_ << 13;
    random_ ^= random_ >> 7;
    random_ ^= random_ << 17;
    return static_cast<int>((random_ >> 16) % static_cast<uint64_t>(count));
  }
  bool one_in(int count) { return below(count) == 0; }
  Millis between(Millis least, Millis most) {
    return least + Millis(below(static_cast<int>((most - least).count()) + 1));
  }

  template <class T>
  T one_of(std::initializer_list<T> choices) {
    return choices.begin()[below(static_cast<int>(choices.size()))];
  }

  void hinder(Hindrance::Kind kind, TimePoint until) { history.hindrances.push_back({{now_, until}, kind}); }

  History history;
  bool keeps_transcript = false;
  std::string transcript;

  template <class... Args>
  void note(fmt::format_string<Args...> format, Args&&... args) {
    if (!keeps_transcript) return;
    transcript += fmt::format("{:8.3f} {}\n", seconds_at(now_), fmt::format(format, std::forward<Args>(args)...));
  }

 private:
  static bool is_finite(TimePoint time) { return time > TimePoint(-10000h) && time < TimePoint(10000h); }

  TimePoint now_ = kStart;
  Duration booted_{};
  std::multimap<TimePoint, std::function<void()>> events_;
  uint64_t random_;
};

}  // namespace io2mqtt::polling::model

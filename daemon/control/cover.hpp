#pragma once

#include <optional>

#include "device/commands/command_check.hpp"
#include "relay/level.hpp"

namespace io2mqtt::control {

/// A motor with a relay for each direction. Its position, from 0 (closed) to 100, is worked out from how long each
/// relay has really been on, whoever switched it.
class Cover {
 public:
  Cover(Millis open_time, Millis close_time, std::optional<double> position)
      : open_time_(open_time), close_time_(close_time), position_(position) {}

  /// Whenever the level of one of its relays has changed.
  void follow(const relay::Level& opening, const relay::Level& closing);
  /// The motor may have run unseen.
  void lose_position() { position_.reset(); }

  bool is_moving() const { return run_.has_value(); }
  std::optional<double> position(TimePoint now) const;
  std::optional<CoverState> state() const;

  /// What an order comes to: Action::open or close up to a position, or stop. Nothing if it is there already.
  Expected<std::optional<CoverMove>> plan(const CoverMove& order, TimePoint now) const;
  /// How long the motor must run from now for a move that plan() gave.
  Millis run_time(const CoverMove& move, TimePoint now) const;

 private:
  struct Run {
    bool opens = false;
    TimePoint since;
    Duration blur{};
    TimePoint timer_ends = TimePoint::max();
  };

  /// Of the whole way, in percent.
  double share(bool opens, Duration time) const;
  void end_run(const relay::Level& motor);

  Millis open_time_;
  Millis close_time_;
  std::optional<double> position_;  ///< During a run, where that began.
  double error_ = 0;                ///< By how much it may be wrong, since a start or an end was not timed exactly.
  std::optional<Run> run_;
  bool was_read_ = false;
  bool last_opened_ = false;
};

}  // namespace io2mqtt::control

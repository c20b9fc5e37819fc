#pragma once

#include <optional>

#include "control/source.hpp"
#include "util/expected.hpp"

namespace io2mqtt::control {

/// A gate with one button, which cannot be told a direction, and a contact that is on while it is closed.
class Gate {
 public:
  explicit Gate(Millis travel) : travel_(travel) {}

  /// Whenever the contact may have changed, and at due().
  void follow(const Source& contact, TimePoint now);
  TimePoint due() const { return move_ ? move_->ends : TimePoint::max(); }
  /// Its button has been pressed. Unless `is_sure`, it only may have been.
  void note_pulse(TimePoint time, bool is_sure);

  std::optional<CoverState> state() const;
  /// Its contact has not shown the last move.
  bool is_stuck() const { return is_stuck_; }
  /// Whether the order takes a pulse, or why it is refused.
  Expected<bool> needs_pulse(Action order) const;

 private:
  struct Move {
    std::optional<bool> opens;  ///< Nothing: the direction is not known.
    TimePoint ends;
  };

  Millis travel_;
  std::optional<bool> is_closed_;
  std::optional<Move> move_;
  bool is_stuck_ = false;
};

}  // namespace io2mqtt::control

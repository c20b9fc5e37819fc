#include "control/gate.hpp"

#include <fmt/core.h>

#include <utility>

namespace io2mqtt::control {

void Gate::follow(const Source& contact, TimePoint now) {
  if (contact.value) {
    const bool is_closed = *contact.value != 0;
    const auto before = std::exchange(is_closed_, is_closed);
    if (before == !is_closed) is_stuck_ = false;
    if (is_closed && (before == false || (move_ && move_->opens == false))) move_.reset();
    // Its own remote control opens it too.
    if (!is_closed && before == true && (!move_ || move_->opens != true)) move_ = {true, now + travel_};
  } else {
    is_closed_.reset();
  }
  if (!move_ || now < move_->ends) return;
  is_stuck_ = move_->opens.has_value() && move_->opens == is_closed_;
  move_.reset();
}

// A second press stops one gate and reverses another.
void Gate::note_pulse(TimePoint time, bool is_sure) {
  const bool knows_direction = is_sure && !move_ && (is_closed_ == true || !is_stuck_);
  move_ = {knows_direction ? is_closed_ : std::nullopt, time + travel_};
  is_stuck_ = false;
}

std::optional<CoverState> Gate::state() const {
  if (!is_closed_ || is_stuck_ || (move_ && !move_->opens)) return std::nullopt;
  if (move_) return move_->opens == true ? CoverState::opening : CoverState::closing;
  return *is_closed_ ? CoverState::closed : CoverState::open;
}

Expected<bool> Gate::needs_pulse(Action order) const {
  if (order == Action::toggle) return true;
  const auto present = state();
  if (present == CoverState::open || present == CoverState::closed) {
    return (present == CoverState::closed) == (order == Action::open);
  }
  return failure(fmt::format("has one button, which cannot tell it a direction while {}; wait, or send TOGGLE",
                             present ? "it moves" : "its state is not known"));
}

}  // namespace io2mqtt::control

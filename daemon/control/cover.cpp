#include "control/cover.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace io2mqtt::control {
namespace {

// In percent of the whole way. docs/control.md states these figures.
constexpr double kOverrun = 10;
/// Of the 3% that are promised, the rest is for rounding and for the time that an acknowledgement takes.
constexpr double kLargestError = 2;
/// It rounds to the position that is published.
constexpr double kSamePosition = 0.5;
constexpr Millis kShortestRun = 20ms;

}  // namespace

double Cover::share(bool opens, Duration time) const {
  return 100 * to_seconds(time) / to_seconds(opens ? open_time_ : close_time_);
}

void Cover::follow(const relay::Level& opening, const relay::Level& closing) {
  const bool opens = opening.is_on() == true;
  const bool closes = closing.is_on() == true;
  if (run_ && !(run_->opens ? opens : closes)) end_run(run_->opens ? opening : closing);
  // How long a motor has run that is found running, nobody knows.
  if ((opens && closes) || ((opens || closes) && !was_read_)) lose_position();
  was_read_ = opening.is_on().has_value() && closing.is_on().has_value();
  if (opens && closes) {
    run_.reset();
  } else if (!run_ && (opens || closes)) {
    const relay::Level& motor = opens ? opening : closing;
    run_ = {opens, std::max(opening.since(), closing.since()), motor.blur()};
    last_opened_ = opens;
  }
  if (run_) run_->timer_ends = (run_->opens ? opening : closing).timer_ends();
}

void Cover::end_run(const relay::Level& motor) {
  const Run run = std::exchange(run_, std::nullopt).value();
  const double moved = share(run.opens, motor.since() - run.since);
  const double error = error_ + share(run.opens, run.blur + motor.blur());
  const double way_left = !position_ ? 100 : run.opens ? 100 - *position_ : *position_;
  const bool is_known = motor.is_on().has_value();
  if (is_known && moved - (position_ ? error : error - error_) >= way_left) {
    position_ = run.opens ? 100 : 0;
    error_ = 0;
  } else if (is_known && position_ && error <= kLargestError) {
    position_ = std::clamp(*position_ + (run.opens ? moved : -moved), 0.0, 100.0);
    error_ = error;
  } else {
    lose_position();
  }
}

std::optional<double> Cover::position(TimePoint now) const {
  if (!position_ || !run_) return position_;
  const double moved = share(run_->opens, std::max<Duration>(std::min(now, run_->timer_ends) - run_->since, 0s));
  return std::clamp(*position_ + (run_->opens ? moved : -moved), 0.0, 100.0);
}

std::optional<CoverState> Cover::state() const {
  if (run_) return run_->opens ? CoverState::opening : CoverState::closing;
  if (!position_) return std::nullopt;
  return *position_ >= 100 - kSamePosition ? CoverState::open
         : *position_ < kSamePosition      ? CoverState::closed
                                           : CoverState::stopped;
}

Expected<std::optional<CoverMove>> Cover::plan(const CoverMove& order, TimePoint now) const {
  const CoverMove stop{Action::stop};
  const auto to_end = [](bool opens) { return CoverMove{opens ? Action::open : Action::close}; };
  if (order.action == Action::toggle) {
    if (run_) return stop;
    return to_end(state() == CoverState::closed || (state() != CoverState::open && !last_opened_));
  }
  if (!order.position) return order;
  const auto present = position(now);
  if (!present) return failure("cannot go to a position while its own is not known; send OPEN or CLOSE first");
  if (*order.position == 0 || *order.position == 100) return to_end(*order.position == 100);
  if (std::abs(*order.position - *present) < kSamePosition) return run_ ? std::optional(stop) : std::nullopt;
  return CoverMove{*order.position > *present ? Action::open : Action::close, order.position};
}

Millis Cover::run_time(const CoverMove& move, TimePoint now) const {
  const bool opens = move.action == Action::open;
  const double from = position(now).value_or(opens ? 0 : 100);
  const double to = move.position.value_or(opens ? 100 + kOverrun : -kOverrun);
  const double ms =
      (opens ? to - from : from - to) / 100 * static_cast<double>((opens ? open_time_ : close_time_).count());
  return std::max(Millis(std::llround(ms)), kShortestRun);
}

}  // namespace io2mqtt::control

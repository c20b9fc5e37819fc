#include "relay/relay.hpp"

#include "device/profile/module_spec.hpp"

namespace io2mqtt::relay {
namespace {

/// Leaves the end of a pulse to a module that is a little slow.
constexpr Millis kPulseMargin = 50ms;
/// How much later a slow module may begin a pulse that it has acknowledged.
constexpr Millis kSlowestPulseStart = 500ms;
/// Also how often a relay is read while a late ON would have to be undone.
constexpr Millis kFirstRetry = 200ms;
constexpr Millis kLongestOffRetry = 1500ms;
constexpr Millis kLongestRestoreRetry = 30s;
constexpr Millis kFailsafeRetry = 1s;

/// The steady clock runs on across a restart of the gateway. After a boot at least the uptime has passed. A pulse is
/// never cut short, so only other OFFs also believe a wall clock that says more.
Duration time_passed(const PendingOff& off, uint64_t stored_in, Instant now, uint64_t boot_id) {
  const Duration by_wall = std::clamp<Duration>(now.wall - off.since.wall, 0s, 24h * 366);
  const Duration uptime = now.steady.time_since_epoch();
  if (stored_in == boot_id) return std::max<Duration>(now.steady - off.since.steady, 0s);
  if (stored_in == 0) return by_wall;
  return off.ends_pulse() ? uptime : std::max(uptime, by_wall);
}

}  // namespace

Relay::Relay(Rules rules, const RelayRow& row, Instant now, uint64_t boot_id)
    : rules_(std::move(rules)),
      boot_id_(boot_id),
      offs_(row.offs),
      own_pulse_ms_(row.own_pulse_ms),
      failsafe_done_(row.failsafe_done) {
  for (PendingOff& off : offs_) {
    const Duration passed = time_passed(off, row.boot_id, now, boot_id);
    if (row.boot_id != boot_id || passed == 0s) off.since = {now.steady - passed, now.wall - passed};
  }
  // An outage of this boot may begin at the same time on its clock, and is another.
  if (failsafe_done_ && row.boot_id != boot_id) failsafe_done_ = TimePoint();
  if (!row.doubt_until) return;
  const TimePoint doubt_until = row.boot_id == boot_id ? *row.doubt_until : TimePoint(doubt_length());
  if (doubt_until > now.steady) doubt_until_ = std::min(doubt_until, now.steady + doubt_length());
}

RelayRow Relay::row() const {
  RelayRow row{.offs = plan_ ? plan_->offs : offs_, .own_pulse_ms = own_pulse_ms_, .failsafe_done = failsafe_done_};
  if (doubt_until_ != TimePoint::min()) row.doubt_until = doubt_until_;
  // A crash would leave the ON unanswered. For a relay that is owed nothing, that is not worth a write to disk.
  if ((plan_ || is_on_unconfirmed_) && (rules_.guards.any() || !row.offs.empty())) {
    row.doubt_until = (plan_ ? plan_->latest : on_not_before_) + rules_.timeout + doubt_length();
  }
  if (!row.is_empty()) row.boot_id = boot_id_;
  return row;
}

Duration Relay::doubt_length() const { return longest_hold(rules_.timeout); }

// Until the time of the write is known the OFFs count from `latest`, so that a crash does not make them early.
bool Relay::plan_on(const std::optional<Pulse>& pulse, TimePoint came, Instant latest, bool renews_time_limit) {
  if (plan_ && plan_->came == came && plan_->latest == latest.steady) {
    const auto planned = std::ranges::find_if(plan_->offs, &PendingOff::ends_pulse);
    if (planned == plan_->offs.end() ? !pulse : pulse && pulse->length == planned->length) return false;
  }
  plan_ = {{}, came, latest.steady};
  if (pulse) plan_->offs.push_back({pulse->reason, rules_.inverted, pulse->length, latest, pulse->by});
  const auto limit = std::ranges::find(offs_, OffReason::max_on, &PendingOff::reason);
  if (limit != offs_.end() && !renews_time_limit)
    plan_->offs.push_back(*limit);
  else if (rules_.guards.max_on)
    plan_->offs.push_back({OffReason::max_on, rules_.inverted, *rules_.guards.max_on, latest});
  return true;
}

void Relay::note_on(WriteState state, TimePoint sent, Instant now) {
  is_on_unconfirmed_ = state == WriteState::acknowledged;
  if (may_land_late(state)) note_doubt(now.steady);
  if (state == WriteState::confirmed) level_.note_confirmed_on(now.steady);
  if (!has_just_left(state) || !plan_) return;
  // The ON replaces what was pending, but not an OFF that was asked for after the command came.
  std::erase_if(offs_, [&](const PendingOff& off) {
    return !rule_of(off.reason).outlasts_ons || off.since.steady <= plan_->came;
  });
  for (const PendingOff& off : plan_->offs) {
    add_off(off.reason, off.length, off.since.steady == plan_->latest ? now : off.since, off.by);
  }
  if (state == WriteState::acknowledged) {
    const auto pulse = module_pulse();
    level_.note_write(true, now.steady, pulse ? std::optional(pulse->length) : std::nullopt);
  }
  plan_.reset();
  on_not_before_ = sent;
  has_run_ = false;
  off_since_ = TimePoint::max();
  reset_tries();
}

// What is pending stays until the OFF is confirmed, since it is needed should this write be lost.
void Relay::note_off(WriteState state, Instant now) {
  if (has_just_left(state)) off_since_ = TimePoint::max();
  if (state == WriteState::acknowledged) level_.note_write(false, now.steady);
  if (state == WriteState::unanswered) level_.note_silence(now.steady);
  if (state != WriteState::confirmed) return;
  level_.note(false, now.steady);
  guard_was_due_ = last_guard_due(now.steady);
  offs_.clear();
  reset_tries();
  if (now.steady >= doubt_until_) return;
  watch_for_late_on(now);
  note_seen_off(now.steady, now, rules_.write_only ? doubt_until_ : now.steady + kFirstRetry);
}

void Relay::note_doubt(TimePoint now) {
  doubt_until_ = std::max(doubt_until_, now + doubt_length());
  off_since_ = TimePoint::max();
}

void Relay::reset_tries() {
  is_watched_ = is_off_written_ = false;
  off_retry_ = restore_retry_ = {};
}

/// Its run is over. If a write that is still under way switches it on again, that is undone at once.
void Relay::watch_for_late_on(Instant now) {
  const bool inverted = !offs_.empty() && value_after(first_off().reason) ? !rules_.inverted : rules_.inverted;
  offs_.assign(1, {OffReason::late_on, inverted, 0ms, now});
}

void Relay::add_off(OffReason reason, Millis length, Instant since, std::string by) {
  if (!has_off(reason)) offs_.push_back({reason, rules_.inverted, length, since, std::move(by)});
}

void Relay::switch_off(OffReason reason, std::string by, Instant now) {
  std::erase_if(offs_, [&](const PendingOff& off) { return off.reason == reason; });
  add_off(reason, 0ms, now, std::move(by));
}

void Relay::withdraw_off(OffReason reason) {
  if (is_off_written_ || std::erase_if(offs_, [&](const PendingOff& off) { return off.reason == reason; }) == 0) return;
  if (offs_.empty()) reset_tries();
}

TimePoint Relay::last_guard_due(TimePoint now) const {
  TimePoint last = guard_was_due_;
  if (!is_failsafe_on() && !is_automatic_ && failsafe_due() <= now) last = std::max(last, failsafe_due());
  for (const PendingOff& off : offs_) {
    // A relay that is off anyway has not reached its time limit.
    if (off.reason == OffReason::max_on && is_watched_) continue;
    if (rule_of(off.reason).overtakes_ons && due_of(off) <= now) last = std::max(last, due_of(off));
  }
  return last;
}

bool Relay::is_overtaken(TimePoint came, TimePoint now) const { return last_guard_due(now) > came; }

void Relay::note_reading(std::optional<bool> on, TimePoint asked, Instant now) {
  // A write cannot have been carried out after the end of its doubt.
  const Duration on_for = doubt_until_ == TimePoint::min() ? 0s : std::max<Duration>(now.steady - doubt_until_, 0s);
  if (asked >= doubt_until_) doubt_until_ = TimePoint::min();
  const bool is_sure = doubt_until_ == TimePoint::min() && !is_on_unconfirmed_;
  off_since_ = on == false && is_sure ? std::min(off_since_, now.steady) : TimePoint::max();
  if (!on) return;
  level_.note(*on, asked, now.steady);
  if (!offs_.empty() && *on == value_after(first_off().reason)) {
    note_seen_off(asked, now, now.steady + kFirstRetry);
  } else if (is_watched_) {
    // The ON has been carried out late, and gets its full length.
    reset_tries();
    on_not_before_ = std::min(on_not_before_, asked);
    for (PendingOff& off : offs_) {
      if (off.length > 0ms) off.since = {now.steady - on_for, now.wall - on_for};
    }
  }
  has_run_ = has_run_ || *on;
  if (*on && rules_.guards.max_on) add_off(OffReason::max_on, *rules_.guards.max_on, now);
}

/// The only place where an OFF ends without a command.
void Relay::note_seen_off(TimePoint asked, Instant now, TimePoint look_again_at) {
  const bool was_written = is_off_written_;
  if (was_written && !is_watched_) done_off_ = first_off();
  guard_was_due_ = last_guard_due(asked);
  is_off_written_ = false;
  is_watched_ = asked < doubt_until_ || is_on_unconfirmed_;
  if (is_watched_) {
    if ((was_written || has_run_) && !is_on_unconfirmed_ && !has_off(OffReason::late_on)) watch_for_late_on(now);
    if (!is_on_unconfirmed_) on_not_before_ = asked;
    off_retry_.at = std::min(look_again_at, doubt_until_);
    return;
  }
  // A pulse's OFF that is not due yet is kept, so the relay is read once more when the pulse should end.
  const size_t done = std::erase_if(offs_, [&](const PendingOff& off) {
    const bool may_be_yet_to_begin = off.reason == OffReason::module_pulse && !has_run_;
    return was_written || off.reason == OffReason::max_on ||
           due_of(off) + (may_be_yet_to_begin ? kSlowestPulseStart : 0ms) <= asked;
  });
  if (done > 0) reset_tries();
  if (has_due_off(asked)) off_retry_.at = look_again_at;
  doubt_until_ = TimePoint::min();
}

TimePoint Relay::due_of(const PendingOff& off) const {
  if (off.reason == OffReason::module_pulse) return off.since.steady + off.length + kPulseMargin;
  return off.since.steady + (is_given_up_ ? 0ms : off.length);
}

const PendingOff& Relay::first_off() const {
  return *std::ranges::min_element(offs_, {}, [this](const PendingOff& off) { return due_of(off); });
}

bool Relay::has_off(OffReason reason) const { return std::ranges::count(offs_, reason, &PendingOff::reason) > 0; }

bool Relay::value_after(OffReason reason) const {
  const auto off = std::ranges::find(offs_, reason, &PendingOff::reason);
  return off != offs_.end() && (off->ends_pulse() || reason == OffReason::late_on) && off->inverted != rules_.inverted;
}

TimePoint Relay::off_due() const {
  if (offs_.empty()) return TimePoint::max();
  return std::max(due_of(first_off()), is_watched_ ? doubt_until_ : TimePoint::min());
}

TimePoint Relay::off_try_at() const {
  return offs_.empty() ? TimePoint::max() : std::max(due_of(first_off()), off_retry_.at);
}

/// A late ON is still timed by the borrowed setting, and a late write of the setting would undo its return.
TimePoint Relay::restore_try_at() const {
  if (!own_pulse_ms_ || plan_ || std::ranges::any_of(offs_, &PendingOff::ends_pulse)) return TimePoint::max();
  return std::max({TimePoint(), doubt_until_, restore_retry_.at});
}

std::optional<bool> Relay::off_to_write(TimePoint now) const {
  return off_try_at() <= now ? std::optional(value_after(first_off().reason)) : std::nullopt;
}

void Relay::note_due_off(WriteState state, Instant now) {
  if (has_just_left(state)) {
    is_off_written_ = !offs_.empty();
    state == WriteState::acknowledged ? level_.note_write(false, now.steady) : level_.note_silence(now.steady);
    off_since_ = TimePoint::max();
  } else if (state == WriteState::refused) {
    is_off_written_ = false;
  } else if (state == WriteState::confirmed && is_off_written_) {
    // No reading has shown it, so the acknowledgement must do. A late ON can only be undone by one more OFF.
    level_.note(false, now.steady);
    note_seen_off(now.steady, now, doubt_until_);
  }
}

void Relay::note_failed_try(Task task, TimePoint now) {
  const Millis wait = kFirstRetry * (1 << std::min(retry_of(task).failures++, 10U));
  postpone(task, now + std::min(wait, task == Task::off ? kLongestOffRetry : kLongestRestoreRetry));
}

std::optional<Relay::ModulePulse> Relay::module_pulse() const {
  const auto off = std::ranges::find(offs_, OffReason::module_pulse, &PendingOff::reason);
  if (off == offs_.end()) return std::nullopt;
  return ModulePulse{off->length, std::min(on_not_before_, off->since.steady) + off->length,
                     off->since.steady + off->length};
}

void Relay::borrow_pulse_time(uint16_t own) {
  own_pulse_ms_ = own;
  asked_pulse_ms_.reset();
}

void Relay::note_pulse_time(uint16_t value, WriteState state) {
  if (!own_pulse_ms_) return;
  asked_pulse_ms_ = state == WriteState::refused ? std::nullopt : std::optional(value);
  if (state == WriteState::confirmed) borrow_pulse_time(value);
}

void Relay::note_pulse_time_back(TimePoint now) {
  if (now < doubt_until_) return;
  own_pulse_ms_ = asked_pulse_ms_ = std::nullopt;
  doubt_until_ = TimePoint::min();
  restore_retry_ = {};
}

// Without a session in between, a start cannot tell whether the outage is still the one that the row is of.
void Relay::note_broker(const BrokerState& broker, Instant now) {
  if (!is_failsafe_on() && failsafe_due() <= now.steady) begin_failsafe(now);
  away_since_ = broker.away_since;
  if (broker.had_session && failsafe_done_ != away_since_) failsafe_done_.reset();
}

/// If it may be the same outage, an OFF is sent again and an ON is not.
TimePoint Relay::failsafe_due() const {
  const auto& failsafe = rules_.guards.failsafe;
  if (!failsafe || !away_since_ || (failsafe->value ? failsafe_done_.has_value() : failsafe_done_ == away_since_)) {
    return TimePoint::max();
  }
  return std::max(*away_since_ + failsafe->after, failsafe_retry_at_);
}

void Relay::begin_failsafe(Instant now) {
  const Duration ago = now.steady - failsafe_due();
  failsafe_done_ = away_since_;
  if (is_failsafe_on() || is_automatic_) return;
  switch_off(OffReason::failsafe, "", {now.steady - ago, now.wall - ago});
  off_retry_.at = TimePoint::min();
  has_begun_failsafe_ = true;
}

void Relay::take_over_failsafe(const Relay& former) {
  const auto off = std::ranges::find(former.offs_, OffReason::failsafe, &PendingOff::reason);
  if (former.has_begun_failsafe_ && off != former.offs_.end()) add_off(OffReason::failsafe, 0ms, off->since);
}

void Relay::retry_failsafe(TimePoint away_since, TimePoint now) {
  if (failsafe_done_ == away_since) failsafe_done_.reset();
  failsafe_retry_at_ = now + kFailsafeRetry;
}

void Relay::stop(Instant now, bool gives_up) {
  is_given_up_ = is_given_up_ || gives_up;
  if (rules_.guards.off_at_stop) add_off(OffReason::stop, 0ms, now);
  off_retry_.at = TimePoint::min();
}

}  // namespace io2mqtt::relay

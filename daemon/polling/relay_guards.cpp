#include "polling/relay_guards.hpp"

#include <algorithm>

#include "polling/command_run.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::polling {
namespace {

/// An ON that was not written is tried again after this, while the broker is still away.
constexpr Millis kFailsafeRetry = 1s;

TimePoint in_whole_millis(TimePoint time) { return std::chrono::floor<Millis>(time); }

/// Whether a failsafe has yet to switch off another relay of this one's interlock.
bool awaits_group(const ModulePoller& poller, const std::string& relay) {
  const auto& points = poller.module()->spec.points;
  const std::string& group = points.at(relay).guards.interlock;
  return !group.empty() && std::ranges::any_of(poller.relays(), [&](const auto& one) {
    const auto& off = one.second.off;
    const auto options = points.find(one.first);
    return off && off->reason == PendingOff::Reason::failsafe && options != points.end() &&
           options->second.guards.interlock == group;
  });
}

/// A restart cannot tell whether the outage is still the same. Then an OFF is sent again, and an ON is not.
TimePoint due_for(const ModulePoller& poller, const std::string& relay, const std::optional<Failsafe>& failsafe,
                  std::optional<TimePoint> away_since) {
  const auto found = poller.relays().find(relay);
  const auto done = found == poller.relays().end() ? std::nullopt : found->second.failsafe_done;
  if (!away_since || !failsafe) return done ? TimePoint() : TimePoint::max();
  if (done && (failsafe->value || *done == in_whole_millis(*away_since))) return TimePoint::max();
  if (!failsafe->value) return *away_since + failsafe->after;
  if (!poller.is_online() || poller.module()->is_leaving() || awaits_group(poller, relay)) return TimePoint::max();
  return std::max(*away_since + failsafe->after, poller.failsafe_retry_at);
}

void mark_done(ModulePoller& poller, const std::string& relay, std::optional<TimePoint> away_since) {
  RelayRecord record = poller.relay_record(relay);
  record.failsafe_done = away_since ? std::optional(in_whole_millis(*away_since)) : std::nullopt;
  poller.set_relay_record(relay, record);
}

/// It goes the way of a command, and so heeds the relay's other guards.
void switch_on(ModulePoller& poller, const std::string& relay, TimePoint away_since) {
  const Host& host = poller.link().host;
  const auto result = run_command({.module = poller.module(),
                                   .writes = {{relay, true}},
                                   .deadline = poller.now().steady + kLongestCommandWait,
                                   .still_wanted = [&] { return host.broker_away_since() == away_since; }},
                                  poller);
  if (result && result->outcome == Outcome::ok) {
    if (const Point* point = poller.layout()->find(relay)) report_guard(poller, Guard::failsafe, *point, true);
    return;
  }
  const bool written = result && std::ranges::count(result->unconfirmed, relay) > 0;
  if (!written && (!result || result->outcome == Outcome::offline || result->outcome == Outcome::expired)) {
    poller.failsafe_retry_at = poller.now().steady + kFailsafeRetry;
    return mark_done(poller, relay, std::nullopt);
  }
  log::error("{}: the failsafe of {} {}, and is not repeated: {}", poller.name(), relay,
             written ? "may not have worked" : "did not work", result->message);
}

}  // namespace

std::optional<PendingOff> time_limit(const Point& relay, Instant since) {
  if (!relay.guards.max_on) return std::nullopt;
  return PendingOff{PendingOff::Reason::max_on, relay.invert, *relay.guards.max_on, since};
}

void expect_on(ModulePoller& poller, const Point& relay) {
  if (relay.is_guarded()) poller.watch_of(relay.name).unsure_until = poller.now().steady + 2 * poller.target().timeout;
}

void note_relay_write(ModulePoller& poller, const Point& point) {
  if (point.is_guarded()) poller.watch_of(point.name).off_since = TimePoint::max();
}

void note_relay_reading(ModulePoller& poller, size_t relay, TimePoint asked) {
  const Point& point = poller.layout()->points[relay];
  const Value value = poller.tracker().value(relay);
  const Instant now = poller.now();
  RelayWatch& watch = poller.watch_of(point.name);
  if (value == Value(true)) watch.unsure_until = TimePoint::min();
  const bool off = value == Value(false) && asked >= watch.unsure_until;
  watch.off_since = off ? std::min(watch.off_since, now.steady) : TimePoint::max();

  RelayRecord record = poller.relay_record(point.name);
  // The next try of that OFF finds out whether it was done, and reports it.
  if (record.off_was_sent) return;
  std::optional<PendingOff> limit;
  // A reload may have changed the limit, and then the time that has passed still counts.
  if (!off && (record.limit || value == Value(true)))
    limit = time_limit(point, record.limit ? record.limit->since : now);
  if (limit.has_value() == record.limit.has_value() && (!limit || limit->length == record.limit->length)) return;
  record.limit = limit;
  poller.set_relay_record(point.name, record);
}

void report_guard(ModulePoller& poller, Guard guard, const Point& relay, bool value) {
  const RelayGuards& guards = relay.guards;
  const char* state = value ? "on" : "off";
  if (guard == Guard::gateway_pulse) {
    log::info("{}: {} is switched off at the end of its pulse", poller.name(), relay.name);
  } else if (guard == Guard::max_on) {
    log::warning("{}: {} is switched off, since it has been on for its max_on_s of {}", poller.name(), relay.name,
                 to_seconds(guards.max_on.value_or(0s)));
  } else if (guard == Guard::failsafe) {
    log::warning("{}: {} is switched {} by its failsafe, since the broker went away", poller.name(), relay.name, state);
  } else {
    log::warning("{}: {} stays {}, since a command would have broken the interlock {}", poller.name(), relay.name,
                 state, quote(guards.interlock));
  }
  const Module& module = *poller.module();
  ++poller.module()->stats.guard_actions.at(static_cast<size_t>(guard));
  poller.link().host.event(
      module,
      {.time = poller.now().wall, .type = Event::Type::guard, .point = relay.name, .value = value, .guard = guard});
  poller.link().host.changed(module);
}

// The module's entry is used, and not its layout, since a module that is away may have none yet.
TimePoint failsafe_due(const ModulePoller& poller) {
  TimePoint first = TimePoint::max();
  if (!poller.has_failsafe()) return first;
  const auto away_since = poller.link().host.broker_away_since();
  for (const auto& [relay, options] : poller.module()->spec.points) {
    first = std::min(first, due_for(poller, relay, options.guards.failsafe, away_since));
  }
  return first;
}

void run_due_failsafe(ModulePoller& poller) {
  const auto away_since = poller.link().host.broker_away_since();
  const Instant now = poller.now();
  const std::string* to_switch_on = nullptr;
  bool armed = false;
  for (const auto& [relay, options] : poller.module()->spec.points) {
    const auto& failsafe = options.guards.failsafe;
    if (due_for(poller, relay, failsafe, away_since) > now.steady) continue;
    if (away_since && failsafe && failsafe->value) {
      to_switch_on = &relay;
      continue;
    }
    mark_done(poller, relay, failsafe ? away_since : std::nullopt);
    if (!away_since || !failsafe) continue;
    RelayRecord record = poller.relay_record(relay);
    record.off = PendingOff{.reason = PendingOff::Reason::failsafe, .since = now};
    record.retry_at = TimePoint::min();
    poller.set_relay_record(relay, record);
    armed = true;
  }
  // An OFF goes first, since an interlock may need it.
  if (armed || to_switch_on == nullptr) return;
  mark_done(poller, *to_switch_on, away_since);
  switch_on(poller, *to_switch_on, *away_since);
}

}  // namespace io2mqtt::polling

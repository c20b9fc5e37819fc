// What must be published, and by when.
#include <algorithm>

#include "polling/promises/promises.hpp"

namespace io2mqtt::polling::model {
namespace {

void check_of(const Instance& instance, bool holds, std::string_view promise, TimePoint time) {
  if (!holds) throw BrokenPromise(fmt::format("{}: {} at {:.3f}", promise, instance.name, seconds_at(time)));
}

/// Whether the module was still polled then.
bool is_at_work(const History& history, const Instance& instance, TimePoint time) {
  return time < std::min({instance.span.to, instance.leaves_at, history.processes.at(instance.process).stop.from,
                          history.end});
}

void judge_availability(const Evidence& evidence, const Instance& instance) {
  const TimePoint first = evidence.bounds.seen_by(instance.span.from);
  check_of(instance, !is_at_work(evidence.history, instance, first) || published_at(instance, first).is_online,
           "a module comes online", first);
  bool was_online = false;
  for (const Publication& one : instance.publications) {
    if (!std::exchange(was_online, one.is_online) || one.is_online) continue;
    if (!is_at_work(evidence.history, instance, one.time)) return;
    const Span moment{one.time, one.time};
    check_of(instance, !evidence.bounds.is_healthy(moment) && !evidence.bounds.has_only_lost_a_read(moment),
             "a module that answers stays online", one.time);
    const TimePoint back = evidence.bounds.seen_by(one.time);
    check_of(instance, !is_at_work(evidence.history, instance, back) || published_at(instance, back).is_online,
             "a module comes back", back);
  }
}

/// The published values must be some of those that the relay had, in their order. A state that lasts is published.
void judge_relay_values(const Evidence& evidence, const Instance& instance, const RelayHistory& relay) {
  const auto end = relay.switchings.end();
  const auto first = relay.switchings.begin() + (&relay.last_before(instance.span.from) - relay.switchings.data());
  auto state = first;
  for (const Publication& one : instance.publications) {
    const auto on = one.relays.at(relay.relay);
    relay.check(!on || relay.is_readable(), "a relay that cannot be read has no value", one.time);
    if (!on || *on == relay.is_on(*state)) continue;
    relay.check(++state != end && state->time <= one.time, "a published relay value is true", one.time);
  }
  for (state = first; state != end && relay.is_readable() && state->time < instance.span.to; ++state) {
    const TimePoint by = evidence.bounds.seen_by(std::max(state->time, instance.span.from));
    if (!is_at_work(evidence.history, instance, by) || (state + 1 != end && (state + 1)->time <= by)) continue;
    relay.check(published_at(instance, by).relays.at(relay.relay) == relay.is_on(*state),
                "a relay's state is published", by);
  }
}

int64_t pulses_in(const DeviceHistory& device, Span span) {
  int64_t sum = 0;
  for (const auto& [time, pulses] : device.pulses) sum += span.contains(time) ? pulses : 0;
  return sum;
}

void judge_no_pulse_is_invented(const History& history, const Instance& instance) {
  std::vector<bool> has_had(history.devices.size());
  for (const Instance& other : history.instances) {
    if (&other <= &instance && other.name == instance.name) has_had.at(other.device) = true;
  }
  for (const Publication& one : instance.publications) {
    int64_t most = 0;
    for (size_t device = 0; device < has_had.size(); ++device) {
      most += has_had[device] ? pulses_in(history.devices[device], {kStart, one.time}) : 0;
    }
    check_of(instance, one.total.value_or(0) <= most, "no pulse is invented", one.time);
  }
}

/// The last time up to `time` at which pulses of the instance's device may have been lost, as docs/guarantees.md
/// allows.
std::optional<TimePoint> last_loss(const Evidence& evidence, const Instance& instance, TimePoint time) {
  const History& history = evidence.history;
  const DeviceHistory& device = history.devices.at(instance.device);
  std::optional<TimePoint> last;
  const auto note = [&](Span loss) {
    if (loss.from <= time) last = std::max(last.value_or(loss.to), loss.to);
  };
  // A count that starts at 0 again is believed once it rises.
  for (const Span& cut : device.power_cuts) {
    const auto rise = std::ranges::find_if(device.pulses, [&](const auto& one) { return one.first >= cut.to; });
    note({cut.from, rise == device.pulses.end() ? history.end : rise->first});
  }
  for (const Hindrance& one : history.hindrances) {
    if (device.clears_on_read && one.span.to > kStart) note(one.span);
  }
  for (const SentWrite& write : history.writes) {
    if (write.device != instance.device || write.changes.front().target != Target::raw_count) continue;
    const CommandRecord& command = history.commands.at(*write.command);
    const bool is_known_as_refused = command.result && command.result->outcome == Outcome::rejected &&
                                     write.is_refused && evidence.bounds.lost_at(command.span.to) == kNever;
    // The gateway allows for the write to land within a minute.
    if (!is_known_as_refused) note({command.span.from, write.landed != kNever ? write.landed : write.sent + 60s});
  }
  for (const CommandRecord& command : history.commands) {
    const bool was_planned =
        command.items.front().target == Target::raw_count && evidence.bounds.lost_at(command.span.to) != kNever;
    if (was_planned) note({command.span.from, command.span.to + 60s});
  }
  // A total begins anew under a new name, and goes on from the next reading of another device or counter.
  for (const Instance& other : history.instances) {
    const bool is_same = other.name == instance.name && other.device == instance.device &&
                         other.has_other_counter == instance.has_other_counter;
    if (&other < &instance && !is_same && (other.name == instance.name || other.device == instance.device))
      note({other.span.from, instance.span.from});
  }
  // What was saved of any of these may be lost with the disk.
  for (const Process& process : history.processes) {
    if (last && process.span.to != kNever && !evidence.bounds.does_disk_work({*last, process.span.to}))
      note({process.span.to, process.span.to});
  }
  return last;
}

void judge_pulses_are_counted(const Evidence& evidence, const Instance& instance) {
  const DeviceHistory& device = evidence.history.devices.at(instance.device);
  for (const auto& [time, pulses] : device.pulses) {
    // A run ends when its last pulses have been read.
    const TimePoint by = std::min(evidence.bounds.seen_by(std::max(time, instance.span.from)), evidence.history.end);
    if (!is_at_work(evidence.history, instance, by - 1us)) continue;
    int64_t least = pulses_in(device, {kStart, time});
    if (const auto loss = last_loss(evidence, instance, by)) {
      const TimePoint settled = evidence.bounds.seen_by(evidence.bounds.seen_by(*loss) + kCounterDoubt);
      if (time <= settled || settled < instance.span.from) continue;
      least = published_at(instance, settled).total.value_or(0) + pulses_in(device, {settled + 1us, time});
    }
    check_of(instance, published_at(instance, by).total >= least, "every pulse is counted", by);
  }
}

}  // namespace

void judge_publications(const Evidence& evidence) {
  for (const Instance& instance : evidence.history.instances) {
    judge_availability(evidence, instance);
    for (size_t relay = 0; relay < kRelays; ++relay) {
      judge_relay_values(evidence, instance, evidence.relay(instance.device, relay));
    }
    judge_no_pulse_is_invented(evidence.history, instance);
    judge_pulses_are_counted(evidence, instance);
  }
}

}  // namespace io2mqtt::polling::model

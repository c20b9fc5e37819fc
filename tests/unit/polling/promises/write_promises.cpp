// What must not be written.
#include <algorithm>

#include "polling/model/device_model.hpp"
#include "polling/promises/promises.hpp"

namespace io2mqtt::polling::model {
namespace {

/// Judges the writes that concern one relay.
class WriteJudge {
 public:
  WriteJudge(const Evidence& evidence, const RelayHistory& relay)
      : evidence_(evidence), history_(evidence.history), bounds_(evidence.bounds), relay_(relay) {}

  /// Whether a pulse or a guard calls for the write.
  bool has_cause(const RelayWrite& write) const {
    const TimePoint time = write.sent();
    if (write.on) return is_failsafe_on(write);
    return ends_pulse(time) || ends_time_limit(time) || ends_failsafe(time) || undoes_late_on(time) || is_stop(time);
  }

  void judge_asked(const RelayWrite& write) const {
    const CommandRecord& command = *write.command;
    const Item& item = *write.item;
    const Instance& instance = history_.instances.at(command.instance);
    const TimePoint time = write.sent();
    check(item.verb == Item::Verb::toggle ? relay_.was(!write.on, {command.span.from, time})
                                          : write.on == item.may_switch_on(),
          "a command writes what it was asked", time);
    check(!command.is_masters || !relay_.guards(instance).any(), "no client writes a guarded relay", time);
    for (const RelayWrite& other : relay_.writes) {
      if (&other == &write) break;

      check(other.command == nullptr || other.command <= &command || other.command->is_masters || command.is_masters,
            "commands for a relay are written in the order in which they came", time);
    }
    if (!write.on) return;
    check(time <= history_.processes.at(instance.process).stop.from, "no relay is switched on after the signal to stop",
          time);
    check(time <= instance.given_up_at, "no relay is switched on once its module is given up", time);
    for (const Span& failsafe : evidence_.failsafes(relay_, false)) {
      check(failsafe.from <= command.span.from || failsafe.from > time || !relay_.has_failsafe(instance, false),
            "an ON that a failsafe has overtaken is not written", time);
    }
  }

  /// A relay that is written back with its neighbour must not change by that, unless the gateway could not know of its
  /// last change: one that it did not bring about, or not at that time, since it read the register.
  void judge_written_back(const RelayWrite& write) const {
    const SentWrite& sent = *write.frame;
    const TimePoint time = sent.landed;
    if (time == kNever || sent.is_delayed) return;
    const Switching& last = relay_.last_before(time);
    if (relay_.is_on(last) == write.on) return;
    const bool is_foreseen = last.cause == Switching::Cause::timer
                                 ? is_prompt_pulse(last.write)
                                 : last.write && !history_.writes[*last.write].is_delayed;
    check(!is_foreseen && is_since_last_read(last.time, sent.sent), "a neighbour is written back as it is", sent.sent);
  }

  /// `write` has switched the relay on.
  void judge_interlock(const RelayWrite& write) const {
    const Instance* instance = relay_.instance_at(write.sent());
    const TimePoint time = write.frame->landed;
    for (const RelayHistory* partner : evidence_.partners(relay_, *instance)) {
      const Millis pause =
          std::max(relay_.guards(*instance).interlock_pause, partner->guards(*instance).interlock_pause);
      for (auto one = partner->switchings.begin(); one != partner->switchings.end(); ++one) {
        const Span on{one->time, one + 1 == partner->switchings.end() ? kNever : (one + 1)->time};
        if (!partner->is_on(*one) || !on.overlaps({time - pause + 1ms, time})) continue;
        check(is_excused(*partner, *one, on, write, *instance), "no two relays of an interlock are switched on", time);
      }
    }
  }

  void judge_failsafe_on(const RelayWrite& write, const RelayWrite& earlier) const {
    const Span between{earlier.sent(), write.sent()};
    const auto is_between = [&](TimePoint time) { return between.contains(time); };
    const Instance& first = *relay_.instance_at(earlier.sent());
    const auto starts_anew = [&](const Instance* instance) {
      return instance->span.overlaps(between) &&
             (instance->name != first.name || instance->assignment != first.assignment ||
              !relay_.guards(*instance).failsafe || instance->has_other_names != first.has_other_names);
    };
    check(earlier.frame->is_refused || std::ranges::any_of(history_.sessions, is_between) ||
              std::ranges::any_of(relay_.instances, starts_anew) || !bounds_.does_disk_work(between),
          "a failsafe switches on once in an outage", write.sent());
  }

  /// Whether anything has happened between two equal OFFs that calls for the second.
  bool calls_for_repeat(const RelayWrite& earlier, const RelayWrite& write) const {
    const Span between{earlier.sent(), write.sent()};
    if (relay_.was(!write.on, {earlier.frame->landed + 1us, write.sent()})) return true;
    // A stop saves time by believing the last poll.
    if (relay_.is_readable())
      return history_.processes.at(relay_.instance_at(write.sent())->process).stop.from <= write.sent();
    // Nothing shows the state of this relay, so each new reason gets its OFF, and so does the end of a doubt.
    const auto is_between = [&](const Span& failsafe) {
      return between.overlaps({failsafe.from, failsafe.from + bounds_.turn()});
    };
    return std::ranges::any_of(evidence_.failsafes(relay_, false), is_between) || is_stop(write.sent()) ||
           is_in_doubt_at(earlier.sent());
  }

 private:
  void check(bool holds, std::string_view promise, TimePoint time) const { relay_.check(holds, promise, time); }

  bool is_prompt_pulse(std::optional<size_t> index) const {
    return std::ranges::any_of(relay_.writes, [&](const RelayWrite& write) {
      return index && write.frame == &history_.writes[*index] && write.is_pulse() && write.is_done() &&
             !write.frame->is_delayed;
    });
  }

  /// A write follows the read that it rests on within a turn, or within the recovery from what came between.
  bool is_since_last_read(TimePoint change, TimePoint sent) const {
    return change + bounds_.turn() >= sent || !bounds_.is_healthy({change, sent});
  }

  /// Whether the gateway could not keep the partner from being on in that time.
  bool is_excused(const RelayHistory& partner, const Switching& start, Span on, const RelayWrite& write,
                  const Instance& instance) const {
    const auto asked = std::ranges::find_if(partner.writes, [&](const RelayWrite& one) {
      return start.write && one.frame == &history_.writes[*start.write] && (one.item != nullptr || !one.frame->command);
    });
    // Someone else switched it on: after it was read, or so that no read had to show it.
    if (start.cause != Switching::Cause::write || asked == partner.writes.end()) {
      return is_since_last_read(on.from, write.sent()) || (on.to < write.sent() && bounds_.seen_by(on.from) > on.to);
    }
    // One of the two was written under another configuration, or the doubt about it was lost with the disk.
    const Instance& other = *partner.instance_at(asked->sent());
    const RelayWrite& first = asked->sent() < write.sent() ? *asked : write;
    return first.frame->is_delayed &&
           (other.assignment != instance.assignment ||
            partner.guards(other).interlock != partner.guards(instance).interlock ||
            partner.guards(other).interlock_pause != partner.guards(instance).interlock_pause ||
            (bounds_.lost_at(first.sent()) != kNever && !bounds_.does_disk_work({first.sent(), on.from})));
  }

  bool is_failsafe_on(const RelayWrite& write) const {
    const TimePoint time = write.sent();
    const Instance* instance = relay_.instance_at(time);
    return instance != nullptr && relay_.has_failsafe(*instance, true) &&
           time <= history_.processes.at(instance->process).stop.from && time <= instance->given_up_at &&
           std::ranges::any_of(evidence_.failsafes(relay_, true), [&](const Span& due) { return due.contains(time); });
  }

  /// Whether a command that came after `since` has replaced what was owed, as far as the gateway still knows at `time`.
  /// An ON is on disk before it is written, and an OFF within a second after it.
  bool is_replaced(TimePoint since, TimePoint time, bool only_by_on = false) const {
    return std::ranges::any_of(relay_.writes, [&](const RelayWrite& write) {
      if (!write.is_done() || write.sent() <= since || write.command->span.to >= time) return false;
      if (only_by_on && (!write.on || write.command->span.from <= since)) return false;
      const Span command = write.command->span;
      const TimePoint lost = bounds_.lost_at(command.to);
      return lost > time || (write.on && bounds_.does_disk_work(command));
    });
  }

  /// The earliest time at which the gateway may take each ON to have been written: when it was, or else when it was
  /// planned, if that plan was the last thing on disk.
  template <class Test>
  bool any_on(TimePoint time, Test test) const {
    for (const RelayWrite& write : relay_.writes) {
      if (write.on && write.sent() < time && write.may_be_done() && test(write.item, write.sent())) return true;
    }
    const auto failsafe_was_planned = [&](const Span& plan) { return plan.to < time && test(nullptr, plan.from); };
    return std::ranges::any_of(evidence_.lost_failsafe_ons(relay_), failsafe_was_planned) ||
           std::ranges::any_of(relay_.commands, [&](const auto& one) {
             const auto [command, item] = one;
             return item->may_switch_on() && bounds_.lost_at(command->span.to) < time && test(item, command->span.to);
           });
  }

  bool is_given_up(TimePoint time) const {
    const Instance* instance = relay_.instance_at(time);
    return instance != nullptr && instance->given_up_at <= time;
  }

  bool ends_pulse(TimePoint time) const {
    return any_on(time, [&](const Item* item, TimePoint on) {
      if (item == nullptr || item->verb != Item::Verb::pulse || is_replaced(on, time)) return false;
      return on + Millis(item->value) <= time || (relay_.has_no_timer() && is_given_up(time));
    });
  }

  bool ends_time_limit(TimePoint time) const {
    const Instance* instance = relay_.instance_at(time);
    if (instance == nullptr || !relay_.guards(*instance).max_on) return false;
    // After a boot the gateway believes a wall clock that says more than its uptime.
    const bool is_misled =
        !history_.wall_steps.empty() && std::ranges::any_of(history_.processes, &Process::follows_boot);
    const TimePoint latest = is_given_up(time) || is_misled ? time : time - *relay_.guards(*instance).max_on;
    const auto runs_from = [&](TimePoint on) { return on <= latest && !is_replaced(on, time); };
    const auto was_found_on = [&](const Switching& one) {
      return relay_.is_readable() && relay_.is_on(one) && runs_from(std::min(end_of(one), latest)) &&
             one.time <= latest;
    };
    return any_on(time, [&](const Item*, TimePoint on) { return runs_from(on); }) ||
           std::ranges::any_of(relay_.switchings, was_found_on);
  }

  /// The last moment of the state that it began.
  TimePoint end_of(const Switching& one) const {
    return &one == &relay_.switchings.back() ? kNever : (&one + 1)->time - 1us;
  }

  bool ends_failsafe(TimePoint time) const {
    const Instance* instance = relay_.instance_at(time);
    const auto is_owed = [&](const Span& due) {
      // A module that joins in the outage may not know what the one before it did.
      const TimePoint since = due.contains(instance->span.from) ? instance->span.from : due.from;
      return due.from <= time && !is_replaced(since, time, true);
    };
    if (instance == nullptr || !relay_.guards(*instance).failsafe) return false;
    const auto was_owed_elsewhere = [&](const Instance& other) {
      return other.name == instance->name && evidence_.has_others_rows(other) &&
             std::ranges::any_of(evidence_.failsafes(evidence_.relay(other.device, relay_.relay), false), is_owed);
    };
    return std::ranges::any_of(evidence_.failsafes(relay_, false), is_owed) ||
           std::ranges::any_of(history_.instances, was_owed_elsewhere);
  }

  /// A relay that went off while it was in doubt must stay off.
  bool undoes_late_on(TimePoint time) const {
    const auto is_watched_since = [&](TimePoint off) {
      return off < time && !is_replaced(off, time, true) && is_in_doubt_at(off);
    };
    return std::ranges::any_of(relay_.writes,
                               [&](const RelayWrite& one) { return !one.on && is_watched_since(one.sent()); }) ||
           std::ranges::any_of(relay_.switchings,
                               [&](const Switching& one) { return !relay_.is_on(one) && is_watched_since(one.time); });
  }

  /// A doubt begins with a write that is not confirmed, or with a crash while an ON is planned. It is counted from the
  /// end of the command, and anew from when a start has read the store.
  bool is_in_doubt_at(TimePoint time) const {
    const auto lasts = [&](TimePoint from) {
      for (const Process& process : history_.processes) {
        if (process.span.from > from && process.span.from <= time) from = process.span.from;
      }
      for (const auto& [span, kind] : history_.hindrances) {
        if (kind == Hindrance::Kind::unread_store && span.contains(from) && span.to <= time) from = span.to;
      }
      return time <= from + bounds_.doubt() + history_.timeout;
    };
    const auto is_open = [&](const SentWrite& write) {
      const TimePoint end = write.command ? history_.commands[*write.command].span.to : write.sent + history_.timeout;
      return write.device == relay_.device && write.sent < time && lasts(end) &&
             std::ranges::count(write.changes, relay_.relay, &Change::relay) > 0 &&
             (!bounds_.is_healthy({write.sent, end}) || (write.command && !is_ok(history_.commands[*write.command])));
    };
    const auto was_planned = [&](const Span& plan) { return plan.to < time && lasts(plan.to); };
    return std::ranges::any_of(history_.writes, is_open) ||
           std::ranges::any_of(evidence_.lost_failsafe_ons(relay_), was_planned) ||
           std::ranges::any_of(relay_.commands, [&](const auto& one) {
             return one.second->may_switch_on() && bounds_.lost_at(one.first->span.to) < time &&
                    lasts(one.first->span.to);
           });
  }

  static bool is_ok(const CommandRecord& command) { return command.result && command.result->outcome == Outcome::ok; }

  /// An OFF that a stop could not do stays pending, until a command switches the relay on.
  bool is_stop(TimePoint time) const {
    const Instance* present = relay_.instance_at(time);
    const auto owes_off = [&](const Instance* instance) {
      const TimePoint since = std::min(history_.processes.at(instance->process).stop.from, instance->given_up_at);
      return relay_.guards(*instance).off_at_stop && since <= time && !is_replaced(since, time, true);
    };
    if (present == nullptr || !relay_.guards(*present).off_at_stop) return false;
    return std::ranges::any_of(history_.instances, [&](const Instance& one) {
      return (one.device == relay_.device || (one.name == present->name && evidence_.has_others_rows(one))) &&
             owes_off(&one);
    });
  }

  const Evidence& evidence_;
  const History& history_;
  const Bounds& bounds_;
  const RelayHistory& relay_;
};

const RelayWrite& part_of(const SentWrite& write, const RelayHistory& relay) {
  return *std::ranges::find(relay.writes, &write, &RelayWrite::frame);
}

/// A second OFF needs a reason of its own, unless the first may have failed for all that the gateway knows.
void judge_repeat(const Evidence& evidence, const SentWrite& write) {
  const RelayHistory& first = evidence.relay(write.device, write.changes.front().relay);
  const RelayWrite* own = &part_of(write, first);
  if (own == &first.writes.front()) return;
  const SentWrite& earlier = *(own - 1)->frame;
  if (earlier.changes != write.changes || earlier.landed == kNever || earlier.is_faulty) return;
  if (!evidence.bounds.is_healthy({earlier.sent, write.sent})) return;
  const auto calls_for_it = [&](const Change& change) {
    const RelayHistory& relay = evidence.relay(write.device, change.relay);
    const WriteJudge judge(evidence, relay);
    const RelayWrite& part = part_of(write, relay);
    return (part.on && judge.has_cause(part)) || judge.calls_for_repeat(part_of(earlier, relay), part);
  };
  first.check(std::ranges::any_of(write.changes, calls_for_it), "no OFF is repeated without cause", write.sent);
}

void judge_relay_write(const Evidence& evidence, const SentWrite& write) {
  int asked = 0;
  int caused = 0;
  for (const Change& change : write.changes) {
    const RelayHistory& relay = evidence.relay(write.device, change.relay);
    const WriteJudge judge(evidence, relay);
    const RelayWrite& part = part_of(write, relay);
    relay.check(relay.instance_at(write.sent) != nullptr, "only a configured device is written to", write.sent);
    const bool has_cause = part.item == nullptr && !(part.on && write.command) && judge.has_cause(part);
    if (part.item != nullptr) judge.judge_asked(part);
    if (part.item == nullptr && !has_cause && write.changes.size() > 1) judge.judge_written_back(part);
    asked += part.item != nullptr ? 1 : 0;
    caused += has_cause ? 1 : 0;
    const bool switches_on = part.on && write.landed != kNever && !relay.is_on(relay.last_before(write.landed));
    if (switches_on && (part.item != nullptr || has_cause)) judge.judge_interlock(part);
  }
  const RelayHistory& first = evidence.relay(write.device, write.changes.front().relay);
  first.check((write.command ? asked : caused) > 0, "no relay is written unasked, early, late or twice", write.sent);
  if (!write.command) judge_repeat(evidence, write);
}

void judge_failsafe_ons(const Evidence& evidence, const RelayHistory& relay) {
  const RelayWrite* earlier = nullptr;
  for (const RelayWrite& write : relay.writes) {
    // An ON in a shared register may be no more than a neighbour's OFF that writes it back.
    const bool is_written_back = write.frame->changes.size() > 1 && relay.was(true, {write.sent() - 1s, write.sent()});
    if (!write.on || write.frame->command || is_written_back || !WriteJudge(evidence, relay).has_cause(write)) continue;
    if (earlier != nullptr) WriteJudge(evidence, relay).judge_failsafe_on(write, *earlier);
    earlier = &write;
  }
}

}  // namespace

void judge_writes(const Evidence& evidence) {
  const History& history = evidence.history;
  for (const SentWrite& write : history.writes) {
    const RelayHistory& relay = evidence.relay(write.device, write.changes.front().relay);
    if (write.command) {
      const CommandRecord& command = history.commands.at(*write.command);
      const Instance& instance = history.instances.at(command.instance);
      Millis pause{0};
      for (const RelayGuards& guards : instance.guards) pause = std::max(pause, guards.interlock_pause);
      relay.check(instance.device == write.device, "a command is written to its own device", write.sent);
      relay.check(write.sent <= std::min(command.span.from + kLongestCommandWait + pause, command.span.to),
                  "no write is late", write.sent);
    }
    if (write.changes.front().target == Target::relay) judge_relay_write(evidence, write);
  }
  for (const RelayHistory& relay : evidence.relays) judge_failsafe_ons(evidence, relay);
}

}  // namespace io2mqtt::polling::model

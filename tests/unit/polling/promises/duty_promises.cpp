// What must be written, and by when.
#include <algorithm>

#include "polling/promises/promises.hpp"

namespace io2mqtt::polling::model {
namespace {

/// An OFF that a relay is owed.
struct Duty {
  enum class Reason : uint8_t { pulse, time_limit, late_on, stop };

  Reason reason = Reason::pulse;
  const Instance* instance = nullptr;      ///< Under which it began.
  TimePoint began;                         ///< An ON that is written later takes its place.
  TimePoint on_since;                      ///< It is done once the relay is off after this.
  TimePoint known;                         ///< By then the gateway knows of it, and its time runs.
  Millis length{0};                        ///< Of a pulse.
  const CommandRecord* command = nullptr;  ///< Whose ON it follows, so that it was put on disk first.
};

class DutyJudge {
 public:
  DutyJudge(const Evidence& evidence, const RelayHistory& relay)
      : evidence_(evidence), history_(evidence.history), bounds_(evidence.bounds), relay_(relay) {}

  void judge_ons() const {
    for (const RelayWrite& write : relay_.writes) {
      if (!write.is_asked_on() || write.frame->is_refused) continue;
      const bool has_landed = write.frame->landed != kNever;
      Duty duty{.instance = &history_.instances.at(write.command->instance),
                .began = write.sent(),
                .on_since = has_landed ? write.frame->landed : write.sent(),
                .command = write.command};
      duty.known = known_by(write, duty.on_since);
      const auto& limit = relay_.guards(*duty.instance).max_on;
      // Until its first OFF falls due, only the polls look for an ON that lands late.
      if (has_landed && write.frame->is_delayed && relay_.is_readable()) {
        const Millis first_off = write.is_pulse() ? Millis(write.item->value) : limit.value_or(0ms);
        duty.known = std::max(duty.known, std::min(off_by(duty.on_since + first_off), bounds_.seen_by(duty.on_since)));
      }
      if (limit) follow(with(duty, Duty::Reason::time_limit));
      duty.length = Millis(write.item->value);
      if (write.is_pulse()) follow(duty);
    }
  }

  /// The gateway has switched the relay off while a write was on the way that leaves it on, even as a neighbour.
  void judge_late_ons() const {
    for (const RelayWrite& on : relay_.writes) {
      const TimePoint landed = on.frame->landed;
      if (!on.on || !on.frame->is_delayed || landed == kNever) continue;
      for (const RelayWrite& off : relay_.writes) {
        if (off.on || off.sent() < on.sent() || off.sent() > landed || !is_sure_off(off)) continue;
        const Instance* instance = relay_.instance_at(off.sent());
        const bool is_forgotten = bounds_.lost_at(end_of(on)) != kNever ||
                                  (on.item == nullptr && bounds_.lost_at(on.sent()) != kNever) ||
                                  instance->assignment != relay_.instance_at(on.sent())->assignment;
        if (is_forgotten || is_switched_on_anew(on.sent(), off.sent())) continue;
        // A boot begins the doubt anew, and only its end brings the OFF of a relay that cannot be read.
        const TimePoint anew =
            relay_.is_readable() ? landed : history_.processes.at(instance->process).span.from + bounds_.doubt();
        follow(
            {Duty::Reason::late_on, instance, off.sent(), landed, std::max({known_by(on, landed), end_of(off), anew})});
      }
    }
  }

  /// A relay that is on for any reason is timed from the poll that finds it so.
  void judge_time_limits() const {
    if (!relay_.is_readable()) return;
    for (const Instance* instance : relay_.instances) {
      if (!relay_.guards(*instance).max_on) continue;
      for (const Switching& one : relay_.switchings) {
        const bool is_on_at_start = &one == &relay_.last_before(instance->span.from);
        if (!relay_.is_on(one) || (!is_on_at_start && !instance->span.contains(one.time))) continue;
        const TimePoint since = std::max(one.time, instance->span.from);
        const TimePoint found = std::min(bounds_.seen_by(since), first_published_on(*instance, since));
        if (found < instance->leaves_at && found < instance->span.to) {
          follow({Duty::Reason::time_limit, instance, since, since, std::max(found, known_of_last_on(since))});
        }
      }
    }
  }

  void judge_failsafes() const {
    for (const Outage& outage : history_.outages) {
      const Instance* instance = relay_.instance_at(outage.span.from);
      if (instance == nullptr || instance->process != outage.process || !relay_.guards(*instance).failsafe) continue;
      const Failsafe failsafe = *relay_.guards(*instance).failsafe;
      const Span due{outage.span.from + failsafe.after, outage.span.to};
      if (due.from > due.to) continue;
      failsafe.value ? judge_failsafe_on(outage, *instance, due) : judge_failsafe_off(*instance, due.from);
    }
  }

  void judge_stops() const {
    for (const Instance* instance : relay_.instances) {
      const Process& process = history_.processes.at(instance->process);
      if (!relay_.guards(*instance).off_at_stop || process.has_crashed || process.stop.from == kNever) continue;
      if (instance->span.from > process.stop.from || instance->leaves_at != kNever) continue;
      const TimePoint by = off_by(process.stop.from, process.stop.from);
      relay_.check(by > process.stop.to || relay_.was(false, {process.stop.from, process.span.to}) ||
                       has_late_write(process.stop),
                   "a stop switches off a relay with off_at_stop", process.stop.from);
      // Until a module has answered, its rows may be those of another device or profile, and are then dropped.
      const bool has_answered = std::ranges::any_of(instance->publications, &Publication::is_online);
      if (!has_answered || has_late_write(process.stop)) continue;
      follow({Duty::Reason::stop, instance, process.stop.from, process.stop.from, process.stop.from});
    }
  }

 private:
  static Duty with(Duty duty, Duty::Reason reason) {
    duty.reason = reason;
    return duty;
  }

  /// An OFF also waits for a read-back of its register, and for a pulse that is about to end if it would write that
  /// relay back.
  TimePoint off_by(TimePoint due, TimePoint ignores_joins_from = kNever) const {
    const auto& undone_writes = history_.devices.at(relay_.device).undone_writes;
    std::vector<TimePoint> undone = undone_writes.at(relay_.relay);
    Millis wait{0};
    if (const RelayHistory* neighbour = evidence_.neighbour(relay_)) {
      std::ranges::copy(undone_writes.at(neighbour->relay), std::back_inserter(undone));
      std::ranges::sort(undone);
      for (const RelayWrite& write : neighbour->writes) {
        if (!write.is_pulse() || neighbour->has_no_timer() || write.sent() > due + bounds_.doubt()) continue;
        // The end of a pulse whose ON got no answer is known only as well as the polls have shown its beginning.
        const Millis unknown =
            write.frame->is_faulty ? std::min(Millis(write.item->value), history_.poll + history_.timeout) : 0ms;
        wait = std::max(wait, kNeighbourWait + unknown);
      }
    }
    TimePoint by = bounds_.off_by(due + wait, ignores_joins_from);
    for (const TimePoint time : undone) {
      if (time <= by)
        by = std::max(by, bounds_.off_by(time + history_.timeout + bounds_.turn() + wait, ignores_joins_from));
    }
    return by;
  }

  /// The time of an ON runs from its acknowledgement or its timeout. One that lands later gets its full length from
  /// when it is seen, and where it cannot be seen, its OFF is sent at the end of the doubt.
  TimePoint known_by(const RelayWrite& write, TimePoint landed) const {
    if (write.is_done() && !write.frame->is_faulty && bounds_.is_healthy(write.command->span)) {
      return landed + history_.exchange;
    }
    const TimePoint ended = end_of(write);
    if (!relay_.is_readable()) return ended + (write.is_in_doubt() ? bounds_.doubt() : 0s);
    return off_by(std::max(ended, landed) + kLookForLateOn);
  }

  /// An ON that was under way when the relay came on starts the time anew.
  TimePoint known_of_last_on(TimePoint time) const {
    TimePoint known = time;
    for (const RelayWrite& write : relay_.writes) {
      if (write.is_asked_on() && write.sent() <= time) known = std::max(known, known_by(write, write.sent()));
    }
    return known;
  }

  TimePoint first_published_on(const Instance& instance, TimePoint since) const {
    std::optional<bool> last;
    for (const Publication& one : instance.publications) {
      const auto on = one.relays.at(relay_.relay);
      if (std::exchange(last, on) != true && on == true && one.time >= since + bounds_.turn()) return one.time;
    }
    return kNever;
  }

  bool has_late_write(Span span) const {
    return std::ranges::any_of(relay_.writes, [&](const RelayWrite& write) {
      return write.frame->is_delayed && span.overlaps({write.sent(), write.frame->landed});
    });
  }

  /// By when the gateway has done with the write.
  TimePoint end_of(const RelayWrite& write) const {
    const auto& command = write.frame->command;
    return command ? history_.commands.at(*command).span.to : write.sent() + history_.timeout + history_.exchange;
  }

  /// Whether the gateway knows that the write has switched the relay off.
  bool is_sure_off(const RelayWrite& off) const {
    const SentWrite& frame = *off.frame;
    // A client is answered before its write is read back.
    if (frame.command) return off.is_done() && (!off.command->is_masters || bounds_.is_healthy(off.command->span));
    return !frame.is_faulty && frame.landed != kNever && relay_.is_on(relay_.last_before(frame.landed)) &&
           (frame.changes.size() == 1 || relay_.last_before(frame.landed).time + bounds_.turn() < frame.sent);
  }

  /// By a command or a failsafe. An ON that was planned when the gateway ended counts as written.
  bool is_switched_on_anew(TimePoint after, TimePoint until, TimePoint came_after = TimePoint::min()) const {
    const auto failsafes = evidence_.failsafes(relay_, true);
    const auto is_on = [&](const RelayWrite& write) {
      if (!write.on || write.sent() <= after || write.sent() > until) return false;
      const auto calls_for_it = [&](const Span& due) { return due.contains(write.sent()); };
      if (write.command == nullptr) return !write.frame->command && std::ranges::any_of(failsafes, calls_for_it);
      return write.may_be_done() && write.command->span.from >= came_after;
    };
    const auto was_planned = [&](const auto& one) {
      const CommandRecord* command = one.first;
      const auto is_its = [&](const RelayWrite& write) { return write.command == command && write.sent() <= after; };
      return one.second->may_switch_on() && command->span.to > after && bounds_.lost_at(command->span.to) <= until &&
             std::ranges::none_of(relay_.writes, is_its);
    };
    const auto failsafe_was_planned = [&](const Span& plan) { return plan.to > after && plan.to <= until; };
    return std::ranges::any_of(relay_.writes, is_on) || std::ranges::any_of(relay_.commands, was_planned) ||
           std::ranges::any_of(evidence_.lost_failsafe_ons(relay_), failsafe_was_planned);
  }

  /// An OFF that a command has had confirmed ends the duty, though the ON lands after it.
  bool is_switched_off(const Duty& duty, TimePoint until) const {
    return std::ranges::any_of(relay_.writes, [&](const RelayWrite& write) {
      return !write.on && write.is_done() && write.sent() > duty.began && write.sent() <= until;
    });
  }

  /// Whether the ON is refused unless its OFF is on disk.
  bool needs_disk(const Duty& duty) const {
    if (duty.command == nullptr) return false;
    return duty.reason == Duty::Reason::pulse ? relay_.has_no_timer() : !relay_.is_readable();
  }

  /// Moves the duty over the end of a process. False if it may have been lost.
  bool survives(Duty& duty, const Instance& next) const {
    const Process& process = history_.processes.at(next.process);
    const bool is_lost = duty.known >= process.span.from || bounds_.lost_at(duty.known) != kNever ||
                         relay_.instance_at(duty.known) == nullptr;
    const bool was_saved_first =
        duty.command != nullptr && (needs_disk(duty) || bounds_.does_disk_work(duty.command->span));
    if (is_lost && !was_saved_first) return false;
    // While the store cannot be read, the time limit of a relay that can be read begins anew with the first poll.
    if (duty.reason == Duty::Reason::time_limit && relay_.is_readable() &&
        !bounds_.does_disk_work({process.span.from, process.span.from})) {
      return false;
    }
    const bool was_in_hand =
        duty.command != nullptr && (!duty.command->result || !bounds_.does_disk_work(duty.command->span) ||
                                    duty.command->result->outcome != Outcome::ok);
    if ((is_lost && was_in_hand) || process.follows_boot) {
      const bool awaits_doubt = !relay_.is_readable() && was_in_hand;
      duty.known = std::max(duty.known, bounds_.off_by(next.span.from + (awaits_doubt ? bounds_.doubt() : 0s)));
    }
    return true;
  }

  /// Follows the duty through the modules that the device has, one after another.
  void follow(Duty duty) const {
    const Instance* before = duty.instance;
    for (const Instance* instance : relay_.instances) {
      if (instance < duty.instance) continue;
      const auto& limit = relay_.guards(*instance).max_on;
      if (instance->assignment != duty.instance->assignment || (duty.reason == Duty::Reason::time_limit && !limit))
        return;
      if (duty.reason == Duty::Reason::stop && !relay_.guards(*instance).off_at_stop) return;
      if (std::exchange(before, instance)->process != instance->process && !survives(duty, *instance)) return;
      const bool is_modules = duty.reason == Duty::Reason::pulse && !relay_.has_no_timer();
      const Millis length = duty.reason == Duty::Reason::time_limit ? *limit : duty.length;
      const TimePoint due = duty.known + length + (is_modules ? kModulePulseMargin : 0ms);
      const TimePoint by = off_by(std::max(due, instance->span.from));
      const Process& process = history_.processes.at(instance->process);
      if (by < std::min({instance->span.to, instance->leaves_at, process.stop.from, history_.end}))
        return demand(duty, by);
      if (instance->given_up_at == kNever || is_modules || duty.known > instance->given_up_at) continue;
      if (instance->process != duty.instance->process && bounds_.is_store_unread(instance->span.from)) continue;
      // A module that is given up sends its OFFs at once, and tries for 5 s.
      const TimePoint last = off_by(instance->given_up_at, instance->given_up_at);
      if (last < std::min({instance->given_up_at + 5s, process.span.to, process.stop.from})) return demand(duty, last);
    }
  }

  void demand(const Duty& duty, TimePoint by) const {
    if (relay_.was(false, {duty.on_since + 1us, by})) return;
    if (is_switched_on_anew(duty.began, by) || is_switched_off(duty, by)) return;
    const std::array promises{"a pulse ends in time", "no relay stays on beyond its time",
                              "an ON that lands after an OFF is undone",
                              "an OFF that a stop could not do is done after it"};
    relay_.check(
        false,
        fmt::format("{} (on since {:.3f})", promises.at(static_cast<size_t>(duty.reason)), seconds_at(duty.on_since)),
        by);
  }

  /// Whether the device has had a module with that failsafe, in one process, from that instance until the time.
  bool keeps_failsafe(const Instance& first, TimePoint until) const {
    const Instance* last = relay_.instance_at(until);
    const auto differs = [&](const Instance* instance) {
      return instance >= &first && instance <= last &&
             (instance->assignment != first.assignment || instance->process != first.process ||
              instance->name != first.name || instance->has_other_names != first.has_other_names ||
              relay_.guards(*instance).failsafe != relay_.guards(first).failsafe);
    };
    return last != nullptr &&
           until < std::min({history_.end, last->leaves_at, history_.processes.at(first.process).stop.from}) &&
           std::ranges::none_of(relay_.instances, differs);
  }

  void judge_failsafe_off(const Instance& instance, TimePoint due) const {
    const TimePoint by = off_by(due);
    if (!keeps_failsafe(instance, by)) return;
    const auto leaves_it_in_other_rows = [&](const Instance* one) {
      return one->span.overlaps({due, by}) && one->span.to < by && evidence_.has_others_rows(*one);
    };
    if (std::ranges::any_of(relay_.instances, leaves_it_in_other_rows)) return;
    relay_.check(relay_.was(false, {due, by}) || is_switched_on_anew(due, by, due) || has_late_write({due, by}),
                 "a failsafe switches off in time", by);
  }

  /// A start cannot tell whether an outage is the one for which it has acted, so it is demanded only after a session.
  void judge_failsafe_on(const Outage& outage, const Instance& instance, Span due) const {
    const Instance* present = relay_.instance_at(due.from);
    if (present == nullptr) return;
    Millis pause{0};
    const auto partners = evidence_.partners(relay_, *present);
    for (const RelayHistory* partner : partners) {
      pause = std::max({pause, relay_.guards(*present).interlock_pause, partner->guards(*present).interlock_pause});
    }
    // It goes after the OFFs and the commands that wait, and then waits for the disk.
    const TimePoint by = bounds_.seen_by(bounds_.off_by(due.from) + pause + kNeighbourWait);
    const Span concerned{due.from - (partners.empty() ? 0s : 2 * bounds_.doubt()), by};
    const auto is_in_the_way = [&](const RelayHistory* one) {
      const auto is_concerned = [&](const auto& command) { return command.first->span.overlaps(concerned); };
      return (one != &relay_ && one->was(true, {due.from, by})) || std::ranges::any_of(one->commands, is_concerned);
    };
    if ((!outage.follows_session && outage.process > 0) || by > due.to || !keeps_failsafe(instance, by)) return;
    if (!bounds_.is_healthy({std::max(concerned.from, outage.span.from), by}) || !bounds_.does_disk_work(concerned))
      return;
    if (std::ranges::any_of(partners, is_in_the_way) || is_in_the_way(&relay_)) return;
    relay_.check(relay_.was(true, {due.from, by}), "a failsafe switches on in time", by);
  }

  const Evidence& evidence_;
  const History& history_;
  const Bounds& bounds_;
  const RelayHistory& relay_;
};

}  // namespace

void judge_duties(const Evidence& evidence) {
  for (const RelayHistory& relay : evidence.relays) {
    const DutyJudge judge(evidence, relay);
    judge.judge_ons();
    judge.judge_late_ons();
    judge.judge_time_limits();
    judge.judge_failsafes();
    judge.judge_stops();
  }
}

}  // namespace io2mqtt::polling::model

// What must be written, and by when.
#include <algorithm>

#include "polling/promises/promises.hpp"

namespace io2mqtt::polling::model {
namespace {

/// An OFF that a relay is owed.
struct Duty {
  enum class Reason : uint8_t { pulse, time_limit, late_on };

  Reason reason = Reason::pulse;
  const Post* post = nullptr;  ///< Under which it began.
  TimePoint began;             ///< An ON that is written later takes its place.
  TimePoint on_since;          ///< It is done once the relay is off after this.
  TimePoint known;             ///< By then the gateway knows of it, and its time runs.
  Millis length{0};            ///< Of a pulse.
  const Order* order = nullptr;
};

class DutyJudge {
 public:
  DutyJudge(const Evidence& evidence, const RelayHistory& relay)
      : evidence_(evidence), history_(evidence.history), bounds_(evidence.bounds), relay_(relay) {}

  void judge_ons() const {
    for (const RelayWrite& write : relay_.writes) {
      if (!write.is_asked_on() || write.write->is_refused) continue;
      const bool has_landed = write.write->landed != kNever;
      Duty duty{.post = &history_.posts.at(write.order->post),
                .began = write.sent(),
                .on_since = has_landed ? write.write->landed : write.sent(),
                .order = write.order};
      duty.known = known_by(write, duty.on_since);
      if (relay_.guards(*duty.post).max_on) follow(with(duty, Duty::Reason::time_limit));
      duty.length = Millis(write.wish->value);
      if (write.is_pulse()) follow(duty);
      if (has_landed && write.write->is_delayed) judge_late_on(write, duty);
    }
  }

  /// A relay that is on for any reason is timed from the poll that finds it so.
  void judge_time_limits() const {
    if (!relay_.is_readable()) return;
    for (const Post* post : relay_.posts) {
      if (!relay_.guards(*post).max_on) continue;
      for (const Switching& one : relay_.switchings) {
        const bool is_on_at_start = &one == &relay_.last_before(post->span.from);
        if (!relay_.is_on(one) || (!is_on_at_start && !post->span.contains(one.time))) continue;
        const TimePoint since = std::max(one.time, post->span.from);
        const TimePoint found = std::min(bounds_.seen_by(since), first_published_on(*post, since));
        if (found < post->leaves_at && found < post->span.to) {
          follow({Duty::Reason::time_limit, post, since, since, std::max(found, known_of_last_on(since))});
        }
      }
    }
  }

  void judge_failsafes() const {
    for (const Outage& outage : history_.outages) {
      const Post* post = relay_.post_at(outage.span.from);
      if (post == nullptr || post->life != outage.life || !relay_.guards(*post).failsafe) continue;
      const Failsafe failsafe = *relay_.guards(*post).failsafe;
      const Span due{outage.span.from + failsafe.after, outage.span.to};
      if (due.from > due.to) continue;
      failsafe.value ? judge_failsafe_on(outage, *post, due) : judge_failsafe_off(*post, due.from);
    }
  }

  void judge_stops() const {
    for (const Post* post : relay_.posts) {
      const Life& life = history_.lives.at(post->life);
      if (!relay_.guards(*post).off_at_stop || life.has_crashed || life.stop.from == kNever) continue;
      if (post->span.from > life.stop.from || post->leaves_at != kNever) continue;
      const TimePoint by = bounds_.off_by(life.stop.from, life.stop.from);
      relay_.check(by > life.stop.to || relay_.was(false, {life.stop.from, life.span.to}) || has_late_write(life.stop),
                   "a stop switches off a relay with off_at_stop", life.stop.from);
    }
  }

 private:
  static Duty with(Duty duty, Duty::Reason reason) {
    duty.reason = reason;
    return duty;
  }

  /// The time of an ON runs from its acknowledgement or its timeout. One that lands later gets its full length from
  /// when it is seen, and where it cannot be seen, its OFF is sent at the end of the doubt.
  TimePoint known_by(const RelayWrite& write, TimePoint landed) const {
    if (write.is_done() && !write.write->is_faulty && bounds_.is_healthy(write.order->span)) {
      return landed + history_.exchange;
    }
    const TimePoint ended = write.order->span.to;
    if (!relay_.is_readable()) return ended + (write.is_in_doubt() ? bounds_.doubt() : 0s);
    return bounds_.off_by(std::max(ended, landed) + kLookForLateOn);
  }

  /// An ON that was under way when the relay came on starts the time anew.
  TimePoint known_of_last_on(TimePoint time) const {
    TimePoint known = time;
    for (const RelayWrite& write : relay_.writes) {
      if (write.is_asked_on() && write.sent() <= time) known = std::max(known, known_by(write, write.sent()));
    }
    return known;
  }

  TimePoint first_published_on(const Post& post, TimePoint since) const {
    std::optional<bool> last;
    for (const Publication& one : post.publications) {
      const auto on = one.relays.at(relay_.relay);
      if (std::exchange(last, on) != true && on == true && one.time >= since + bounds_.turn()) return one.time;
    }
    return kNever;
  }

  bool has_late_write(Span span) const {
    return std::ranges::any_of(relay_.writes, [&](const RelayWrite& write) {
      return write.write->is_delayed && span.overlaps({write.sent(), write.write->landed});
    });
  }

  /// A command has switched the relay off while its ON was on the way.
  void judge_late_on(const RelayWrite& on, Duty duty) const {
    for (const RelayWrite& off : relay_.writes) {
      if (off.on || !off.is_done() || off.sent() < on.sent() || off.sent() > duty.on_since) continue;
      const bool is_forgotten = bounds_.lost_at(on.order->span.to) != kNever ||
                                history_.posts.at(off.order->post).tenure != duty.post->tenure;
      if (is_forgotten || is_switched_on_anew(on.sent(), off.sent())) continue;
      follow({Duty::Reason::late_on, &history_.posts.at(off.order->post), off.sent(), duty.on_since,
              std::max(duty.known, off.order->span.to), 0ms, off.order});
    }
  }

  /// By a command or a failsafe. An ON that was planned when the gateway ended counts as written.
  bool is_switched_on_anew(TimePoint after, TimePoint until, TimePoint came_after = TimePoint::min()) const {
    const auto failsafes = evidence_.failsafes(relay_, true);
    const auto is_on = [&](const RelayWrite& write) {
      if (!write.on || write.sent() <= after || write.sent() > until) return false;
      const auto calls_for_it = [&](const Span& due) { return due.contains(write.sent()); };
      if (write.order == nullptr) return !write.write->command && std::ranges::any_of(failsafes, calls_for_it);
      return write.may_be_done() && write.order->span.from >= came_after;
    };
    const auto was_planned = [&](const auto& one) {
      const Order* order = one.first;
      const auto is_its = [&](const RelayWrite& write) { return write.order == order && write.sent() <= after; };
      return one.second->may_switch_on() && order->span.to > after && bounds_.lost_at(order->span.to) <= until &&
             std::ranges::none_of(relay_.writes, is_its);
    };
    const auto failsafe_was_planned = [&](const Span& due) {
      return due.to > after && due.to != kNever && bounds_.lost_at(due.to) <= until;
    };
    return std::ranges::any_of(relay_.writes, is_on) || std::ranges::any_of(relay_.orders, was_planned) ||
           std::ranges::any_of(failsafes, failsafe_was_planned);
  }

  /// An OFF that a command has had confirmed ends the duty, though the ON lands after it.
  bool is_switched_off(const Duty& duty, TimePoint until) const {
    return std::ranges::any_of(relay_.writes, [&](const RelayWrite& write) {
      return !write.on && write.is_done() && write.sent() > duty.began && write.sent() <= until;
    });
  }

  /// Whether the ON is refused unless its OFF is on disk.
  bool needs_disk(const Duty& duty) const {
    if (duty.order == nullptr || duty.reason == Duty::Reason::late_on) return false;
    return duty.reason == Duty::Reason::pulse ? relay_.has_no_timer() : !relay_.is_readable();
  }

  /// Moves the duty over the end of a life. False if it may have been lost.
  bool survives(Duty& duty, const Post& next) const {
    const Life& life = history_.lives.at(next.life);
    const bool is_lost =
        duty.known >= life.span.from || bounds_.lost_at(duty.known) != kNever || relay_.post_at(duty.known) == nullptr;
    const bool was_saved_first = duty.order != nullptr && duty.reason != Duty::Reason::late_on &&
                                 (needs_disk(duty) || bounds_.does_disk_work(duty.order->span));
    if (is_lost && !was_saved_first) return false;
    // While the store cannot be read, the time limit of a relay that can be read begins anew with the first poll.
    if (duty.reason == Duty::Reason::time_limit && relay_.is_readable() &&
        !bounds_.does_disk_work({life.span.from, life.span.from}))
      return false;
    const bool was_in_hand =
        duty.order != nullptr && (!duty.order->result || !bounds_.does_disk_work(duty.order->span) ||
                                  duty.order->result->outcome != Outcome::ok);
    if ((is_lost && was_in_hand) || life.follows_boot) {
      const bool awaits_doubt = !relay_.is_readable() && was_in_hand;
      duty.known = std::max(duty.known, bounds_.off_by(next.span.from + (awaits_doubt ? bounds_.doubt() : 0s)));
    }
    return true;
  }

  /// Follows the duty through the modules that the device has, one after another.
  void follow(Duty duty) const {
    const Post* before = duty.post;
    for (const Post* post : relay_.posts) {
      if (post < duty.post) continue;
      const auto& limit = relay_.guards(*post).max_on;
      if (post->tenure != duty.post->tenure || (duty.reason == Duty::Reason::time_limit && !limit)) return;
      if (std::exchange(before, post)->life != post->life && !survives(duty, *post)) return;
      const bool is_modules = duty.reason == Duty::Reason::pulse && !relay_.has_no_timer();
      const Millis length = duty.reason == Duty::Reason::time_limit ? *limit : duty.length;
      const TimePoint due = duty.known + length + (is_modules ? kModulePulseMargin : 0ms);
      const TimePoint by = bounds_.off_by(std::max(due, post->span.from));
      const Life& life = history_.lives.at(post->life);
      if (by < std::min({post->span.to, post->leaves_at, life.stop.from, history_.end})) return demand(duty, by);
      if (post->given_up_at == kNever || is_modules || duty.known > post->given_up_at) continue;
      if (post->life != duty.post->life && bounds_.is_store_unread(post->span.from)) continue;
      // A module that is given up sends its OFFs at once, and tries for 5 s.
      const TimePoint last = bounds_.off_by(post->given_up_at, post->given_up_at);
      if (last < std::min({post->given_up_at + 5s, life.span.to, life.stop.from})) return demand(duty, last);
    }
  }

  void demand(const Duty& duty, TimePoint by) const {
    if (relay_.was(false, {duty.on_since + 1us, by})) return;
    if (is_switched_on_anew(duty.began, by) || is_switched_off(duty, by)) return;
    const std::array promises{"a pulse ends in time", "no relay stays on beyond its time",
                              "an ON that lands after a command's OFF is undone"};
    relay_.check(
        false,
        fmt::format("{} (on since {:.3f})", promises.at(static_cast<size_t>(duty.reason)), seconds_at(duty.on_since)),
        by);
  }

  /// Whether the device has had a module with that failsafe, in one life, from that post until the time.
  bool keeps_failsafe(const Post& first, TimePoint until) const {
    const Post* last = relay_.post_at(until);
    const auto differs = [&](const Post* post) {
      return post >= &first && post <= last &&
             (post->tenure != first.tenure || post->life != first.life || post->name != first.name ||
              post->has_other_names != first.has_other_names ||
              relay_.guards(*post).failsafe != relay_.guards(first).failsafe);
    };
    return last != nullptr &&
           until < std::min({history_.end, last->leaves_at, history_.lives.at(first.life).stop.from}) &&
           std::ranges::none_of(relay_.posts, differs);
  }

  void judge_failsafe_off(const Post& post, TimePoint due) const {
    const TimePoint by = bounds_.off_by(due);
    if (!keeps_failsafe(post, by)) return;
    relay_.check(relay_.was(false, {due, by}) || is_switched_on_anew(due, by, due) || has_late_write({due, by}),
                 "a failsafe switches off in time", by);
  }

  /// A start cannot tell whether an outage is the one for which it has acted, so it is demanded only after a session.
  void judge_failsafe_on(const Outage& outage, const Post& post, Span due) const {
    Millis pause{0};
    const auto partners = evidence_.partners(relay_, post);
    for (const RelayHistory* partner : partners) {
      pause = std::max({pause, relay_.guards(post).interlock_pause, partner->guards(post).interlock_pause});
    }
    // It goes after the OFFs and the commands that wait, and then waits for the disk.
    const TimePoint by = bounds_.seen_by(bounds_.off_by(due.from) + pause + kNeighbourWait);
    const Span concerned{due.from - (partners.empty() ? 0s : 2 * bounds_.doubt()), by};
    const auto is_in_the_way = [&](const RelayHistory* one) {
      const auto is_concerned = [&](const auto& order) { return order.first->span.overlaps(concerned); };
      return (one != &relay_ && one->was(true, {due.from, by})) || std::ranges::any_of(one->orders, is_concerned);
    };
    if ((!outage.follows_session && outage.life > 0) || by > due.to || !keeps_failsafe(post, by)) return;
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
    judge.judge_time_limits();
    judge.judge_failsafes();
    judge.judge_stops();
  }
}

}  // namespace io2mqtt::polling::model

// The part of Counters that decides what the readings of one poll mean.
#include <algorithm>
#include <cmath>
#include <limits>

#include "device/totals/counter_rule.hpp"
#include "device/totals/counters.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

// docs/guarantees.md states most of these figures.
/// A starting module shows 0 for 5 s at most, and the rest allows for a slow reply. Other doubtful readings wait as
/// long.
constexpr Duration kDoubtLasts = 5500ms;
constexpr Duration kWriteLandsWithin = 60s;
/// Added to a gap before max_hz rules a count out, since a device may update its register only now and then.
constexpr double kMarginSeconds = 1;
/// The same across a start of the gateway, where the gap is known less well.
constexpr double kResumedMarginSeconds = 60;
/// All ones is how many devices say "no value", so it is a count only this close to the last one.
constexpr uint64_t kAllOnesWithin = 4096;
constexpr double kSlackPulses = 300;
/// A reading goes back to the count before a false one if it is this many times closer to that than to anything else.
constexpr uint64_t kCloserToFormer = 100;
constexpr uint64_t kCloserToFormerFromZero = 10;
constexpr double kSureRestart = 0.98;

/// Returns the cases that pass the test.
std::span<CounterCase> move_to_front(std::span<CounterCase> cases, auto test) {
  return {cases.begin(), std::partition(cases.begin(), cases.end(), test)};
}

}  // namespace

/// The work of one update().
class Counters::Poll {
 public:
  Poll(Counters& module, std::span<const CounterSample> samples, Instant now)
      : module_(module), samples_(samples), now_(now) {
    steps_.assign(samples.size(), {});
    cases_.clear();
  }

  std::span<const CounterStep> run() {
    bool all_plain = true;
    for (size_t i = 0; i < samples_.size(); ++i) {
      if (take_alone(i)) continue;
      all_plain = all_plain && is_plain(cases_.back());
    }
    if (all_plain) {
      for (const CounterCase& plain : cases_) apply(plain);
    } else {
      weigh_by_group();
    }
    return steps_;
  }

 private:
  struct Gap {
    double seconds = 0;
    bool is_known = true;
    double most = 0;     ///< Pulses that max_hz allows.
    double allowed = 0;  ///< The same with the margin.
  };

  Counter& counter_of(const CounterCase& reading) { return module_.counters_[reading.index]; }
  bool is_starting() const { return now_.steady - module_.break_ended_at_ < kDoubtLasts; }

  Gap gap_since(const Counter& counter, TimePoint then) const {
    Gap gap{to_seconds(now_.steady - then)};
    if (counter.is_resumed && then == counter.read_at) {
      // The clocks disagree after a boot or a step of the wall clock. At least the host's uptime has passed then.
      const double by_wall = counter.read_on == WallTime() ? -1e9 : to_seconds(now_.wall - counter.read_on);
      gap.is_known = gap.seconds >= 0 && std::abs(by_wall - gap.seconds) < 2 + gap.seconds / 1000;
      if (gap.seconds < 0) gap.seconds = to_seconds(now_.steady.time_since_epoch());
      if (!gap.is_known) gap.seconds = std::max(gap.seconds, by_wall);
    }
    // The last reply may have been slow, and so older than its stamp.
    const double max_hz = counter.point->max_hz;
    gap.most = gap.is_known ? max_hz * (gap.seconds + to_seconds(module_.last_gap_)) + 1
                            : std::numeric_limits<double>::infinity();
    gap.allowed = gap.most + max_hz * (counter.is_resumed ? kResumedMarginSeconds : kMarginSeconds);
    return gap;
  }

  /// Deals with a reading that the other counters have no bearing on. If they have, adds a case and returns false.
  bool take_alone(size_t index) {
    Counter& counter = module_.counters_[index];
    const CounterSample& sample = samples_[index];
    if (counter.is_current) {
      const Duration skipped = module_.polled_at_ - counter.read_at;
      learn_rate(counter.rate, 0, to_seconds(skipped));
      counter.read_at += skipped;
      counter.read_on += skipped;
    }
    counter.is_current = false;
    counter.is_readable = sample.raw || (sample.stands && counter.is_readable);
    if (!sample.raw) return true;

    const uint64_t raw = *sample.raw & counter.highest();
    const Gap gap = gap_since(counter, counter.read_at);
    CounterCase reading{.index = index, .base = counter.base, .raw = raw, .highest = counter.highest()};
    measure(counter, reading);
    counter.shows_false =
        raw == counter.highest() && (counter.has_base ? *reading.gain > kAllOnesWithin : counter.bits > 16);
    if (counter.shows_false) return true;

    const bool shows_old_count =
        counter.may_be_starting && is_starting() && static_cast<double>(raw) > gap.most + kSlackPulses;
    if (!counter.has_base || shows_old_count) {
      begin_at(index, raw);
      return true;
    }
    if (counter.pending && (follows_suspect(reading) || returns_to_former(reading))) return true;

    if (static_cast<double>(*reading.gain) > gap.allowed) reading.gain.reset();
    const Suspect* suspect = counter.pending && counter.pending->suspect ? &*counter.pending->suspect : nullptr;
    const Gap unseen = suspect != nullptr && suspect->since ? gap_since(counter, suspect->seen_at) : gap;
    reading.may_restart = static_cast<double>(raw) <= unseen.allowed;
    reading.most = gap.most;
    reading.seconds = gap.seconds;
    reading.knows_time = gap.is_known;
    reading.rate = counter.rate;
    cases_.push_back(reading);
    return false;
  }

  /// Whether a write has landed cannot be known, so the smallest count that leads to the reading is taken.
  void measure(const Counter& counter, CounterCase& reading) const {
    const auto consider = [&](uint64_t from) {
      if (reading.gain && *reading.gain < counter.distance(from, reading.raw)) return;
      reading.gain = counter.distance(from, reading.raw);
      reading.base = from;
      reading.wraps = reading.raw < from;
    };
    consider(counter.base);
    if (counter.pending && counter.pending->written_earlier) consider(*counter.pending->written_earlier);
    if (counter.pending && counter.pending->written) consider(*counter.pending->written);
    if (samples_[reading.index].clears) consider(0);  // A read whose reply was lost may have cleared it.
  }

  /// With no break, a rise needs no weighing, nor does a wrap where max_hz leaves no room for doubt.
  bool is_plain(const CounterCase& reading) {
    if (counter_of(reading).restart_chance > 0 || !reading.gain) return false;
    return !reading.wraps || (static_cast<double>(*reading.gain) <= reading.most &&
                              reading.most < static_cast<double>(reading.highest) / 4);
  }

  void begin_at(size_t index, uint64_t raw) {
    Counter& counter = module_.counters_[index];
    if (!counter.has_base) counter.is_first_total = !counter.has_total && !counter.is_lost;
    if (counter.is_first_total) counter.total = raw;
    counter.has_total = counter.has_total || counter.is_first_total;
    counter.may_be_starting = raw == 0;
    module_.need_save(Urgency::soon);
    move_base(index, raw);
  }

  /// A reading that was not believed at first is never believed just because time has passed.
  bool follows_suspect(const CounterCase& reading) {
    Counter& counter = counter_of(reading);
    if (!counter.pending->suspect) return false;
    Suspect& suspect = *counter.pending->suspect;
    const uint64_t gain = counter.distance(suspect.raw, reading.raw);
    const auto size = static_cast<double>(gain);
    if (gain >= *reading.gain || size > gap_since(counter, suspect.seen_at).allowed ||
        size > static_cast<double>(reading.raw) + kSlackPulses) {
      return false;
    }
    const TimePoint since = suspect.since.value_or(now_.steady);
    const Duration age = now_.steady - (suspect.pulses > 0 ? since : suspect.seen_at);
    suspect = {reading.raw, suspect.pulses + gain, suspect.is_restart, suspect.has_risen || gain > 0, since,
               now_.steady};
    const bool has_lasted = now_.steady - since >= kDoubtLasts;
    if (suspect.is_restart ? has_lasted || suspect.has_risen : has_lasted && suspect.has_risen) {
      // A count that jumped and then counts on was set by someone else. The jump is reported, and not added.
      const uint64_t with_jump = reading.wraps ? reading.raw : *reading.gain;
      count(reading, {suspect.pulses, true, suspect.is_restart ? std::nullopt : std::optional(with_jump), age}, true);
    } else {
      counter.shows_false = !suspect.is_restart;
    }
    return true;
  }

  /// The last step was believed, but the count is back where it was before: the step is taken back.
  bool returns_to_former(const CounterCase& reading) {
    Counter& counter = counter_of(reading);
    const Pending& pending = *counter.pending;
    if (!pending.former || reading.raw < *pending.former) return false;
    const uint64_t gain = reading.raw - *pending.former;
    const uint64_t from_base = std::max(reading.raw, reading.base) - std::min(reading.raw, reading.base);
    // A fast counter may pass its former count by itself.
    const double expected = counter.rate.recent_hz * gap_since(counter, counter.read_at).seconds;
    if (!reading.wraps && static_cast<double>(from_base) < 2 * expected) return false;
    const uint64_t closer =
        counter.base == 0 && counter.restart_chance == 0 ? kCloserToFormerFromZero : kCloserToFormer;
    if (gain >= std::min(from_base, reading.raw) / closer) return false;
    counter.total -= std::min(counter.total, pending.since_former - std::min(gain, pending.since_former));
    count(reading, {gain - std::min(gain, pending.since_former), false, std::nullopt, Duration::max()}, false);
    counter.make_pending().former.reset();
    module_.need_save(Urgency::soon);
    return true;
  }

  /// Counters whose bases have been through the same breaks are weighed together, and have no say on the others.
  void weigh_by_group() {
    const auto group_of = [](const Counter& counter) { return std::pair(counter.group, counter.restart_chance); };
    for (std::span<CounterCase> rest = cases_; !rest.empty();) {
      const auto group = group_of(counter_of(rest.front()));
      const auto members = move_to_front(rest, [&](auto& one) { return group_of(counter_of(one)) == group; });
      rest = rest.subspan(members.size());

      const auto [decided, chance] = weigh(members, group.second);
      for (const CounterCase& reading : decided) apply(reading);
      if (group.second == 0 && chance < 0.5) continue;
      // The counters that were not read, or that wait, will start from what the others have shown.
      for (Counter& counter : module_.counters_) {
        if (counter.is_current || group_of(counter) != group) continue;
        counter.restart_chance = static_cast<float>(std::max(chance, 1e-6));
      }
    }
  }

  /// Returns the cases that are decided, and the chance of a restart that they give.
  std::pair<std::span<CounterCase>, double> weigh(std::span<CounterCase> members, double prior) {
    const auto is_no_early_zero = [&](const CounterCase& one) {
      return one.raw != 0 || one.base == 0 || prior == 0 || !is_starting();
    };
    std::span<CounterCase> known = move_to_front(members, is_no_early_zero);
    const double chance = weigh_counters(known, prior);
    if (known.size() == members.size()) return {members, chance};
    if (chance >= kSureRestart) return {members, weigh_counters(members, prior)};

    // The old count may yet follow a 0. Until that is known it waits, with every counter that it could decide.
    for (const CounterCase& zero : members.subspan(known.size())) counter_of(zero).waits_at_zero = true;
    known = move_to_front(known, [](auto& one) { return !one.alternative; });
    copies_.assign(known.begin(), known.end());
    return {known, weigh_counters(copies_, prior)};
  }

  void apply(const CounterCase& reading) {
    Counter& counter = counter_of(reading);
    const bool restarted = reading.verdict == Explanation::restarted && reading.base != 0;
    CounterStep step{reading.verdict == Explanation::restarted ? reading.raw : reading.gain.value_or(0), restarted};
    if (reading.alternative && is_worth_telling(reading)) step.alternative = reading.alternative;
    step.age =
        restarted && counter.waits_at_zero && !module_.is_in_break_
            ? now_.steady - module_.polled_at_
            : std::chrono::duration_cast<Duration>(std::chrono::duration<double>(std::min(reading.seconds, 1e9)));

    const bool is_false = reading.verdict == Explanation::false_reading;
    const bool is_sudden = restarted && counter.restart_chance == 0 && (step.age < kDoubtLasts || reading.raw == 0);
    if (is_false && samples_[reading.index].clears) {
      count(reading, {0, true, reading.raw}, false);
    } else if (is_false || is_sudden) {
      counter.make_pending().suspect = {reading.raw, is_false ? 0 : reading.raw, !is_false, false, now_.steady,
                                        now_.steady};
      counter.shows_false = is_false;
      if (is_false) module_.need_save(Urgency::batched);
    } else {
      const bool is_too_fast = static_cast<double>(step.pulses) > reading.most;
      if (!restarted && !step.alternative && !is_too_fast && reading.knows_time) {
        learn_rate(counter.rate, step.pulses, reading.seconds);
      }
      count(reading, step, (reading.wraps && (restarted || reading.raw == 0)) || is_too_fast);
    }
  }

  /// Adds the step to the total. `may_be_false` keeps the old base, in case the count comes back to it.
  void count(const CounterCase& reading, const CounterStep& step, bool may_be_false) {
    Counter& counter = counter_of(reading);
    steps_[reading.index] = step;
    counter.total += std::min(step.pulses, std::numeric_limits<uint64_t>::max() - counter.total);
    if (reading.raw != 0) counter.may_be_starting = false;
    if (may_be_false) {
      counter.make_pending().former = counter.base;
      counter.pending->since_former = step.pulses;
    } else if (counter.pending && reading.raw != counter.base) {
      counter.pending->former.reset();
    }
    const bool was_written = counter.pending && !step.restarted && counter.pending->written == reading.base;
    // A count that has risen past the written value may have done so by itself, with the write yet to land.
    if (was_written && reading.raw < counter.base) counter.pending->written.reset();

    // A batched save is enough while the module's own count can make up for one that is missed.
    counter.since_urgent += static_cast<float>(step.pulses);
    const bool is_cleared = samples_[reading.index].clears && reading.raw != 0;
    if (step.restarted || reading.wraps || reading.base != counter.base || was_written || is_cleared ||
        counter.since_urgent > static_cast<float>(counter.highest()) / 4) {
      counter.since_urgent = 0;
      module_.need_save(Urgency::soon);
    } else if (step.pulses > 0) {
      module_.need_save(Urgency::batched);
    }
    if (counter.pending && reading.base != counter.base) counter.pending->written_earlier.reset();
    move_base(reading.index, reading.raw);
  }

  void move_base(size_t index, uint64_t raw) {
    Counter& counter = module_.counters_[index];
    counter.base = samples_[index].clears ? 0 : raw;
    counter.read_at = now_.steady;
    counter.read_on = now_.wall;
    counter.restart_chance = 0;
    counter.group = 0;
    counter.has_base = counter.is_current = true;
    counter.is_resumed = counter.waits_at_zero = counter.shows_false = false;
    if (!counter.pending) return;

    Pending& pending = *counter.pending;
    if (pending.suspect && !pending.suspect->is_restart) module_.need_save(Urgency::batched);
    pending.suspect.reset();
    if (!pending.written_since) pending.written_since = now_.steady;
    if (now_.steady - *pending.written_since > kWriteLandsWithin) pending.written.reset();
    if (!pending.written) pending.written_earlier.reset();
    if (!pending.planned && !pending.written && !pending.former) counter.pending.reset();
  }

  Counters& module_;
  std::span<const CounterSample> samples_;
  Instant now_;

  // Shared by all modules of a thread, so that a poll allocates nothing and a module keeps nothing.
  static inline thread_local std::vector<CounterStep> steps_;
  static inline thread_local std::vector<CounterCase> cases_;
  static inline thread_local std::vector<CounterCase> copies_;
};

std::span<const CounterStep> Counters::decide(std::span<const CounterSample> samples, Instant now) {
  return Poll(*this, samples, now).run();
}

}  // namespace device
}  // namespace io2mqtt

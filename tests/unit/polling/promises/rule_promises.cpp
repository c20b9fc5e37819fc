#include "polling/promises/rule_promises.hpp"

#include <algorithm>
#include <cmath>

#include "device/profile/rule_points.hpp"
#include "polling/model/device_model.hpp"
#include "polling/promises/bounds.hpp"

namespace io2mqtt::polling::model {
namespace {

constexpr double kPositionWithin = 3;
/// The position of a cover that moves is published once a second.
constexpr Millis kMovingPositionAge = 1s;

class RuleJudge {
 public:
  RuleJudge(const History& history, const RuleSetup& setup)
      : history_(history),
        setup_(setup),
        bounds_(history),
        target_(history.devices.front()),
        source_(history.devices.back()) {}

  void judge_trigger() const {
    const auto ons = writes_of(setup_.light, true);
    const auto offs = writes_of(setup_.light, false);
    std::vector<TimePoint> acts = ons;
    for (const TimePoint off : offs) {
      if (setup_.toggles && !undoes_late_on(setup_.light, off)) acts.push_back(off);
      if (!setup_.toggles) require(has_cause_for_off(off), "a trigger's OFF has a cause", off);
    }
    std::ranges::sort(acts);
    require_one_cause_each(acts, rises_of(0), "a live edge acts at most once, and nothing else does");

    for (const TimePoint rise : rises_of(0)) {
      const Span span{rise, acts_by(rise)};
      if (!is_calm(span) || (!setup_.toggles && any_within(rises_of(1), {rise - (span.to - rise), span.to}))) continue;
      require(any_within(ons, span) || (setup_.toggles && any_within(offs, span)), "a live edge acts", rise);
      const auto has_its_cause = [&](const RuleEvent& event) {
        return span.contains(event.time) && event.point == relay_name(setup_.light) && event.by.ends_with("di1");
      };
      require(std::ranges::any_of(history_.rule_events, has_its_cause), "a trigger leaves an event", rise);
    }
    if (setup_.light_for > 0ms) require(!target_.relays.at(setup_.light).back().closed, "for_s ends", history_.end);
  }

  void judge_control() const {
    for (const TimePoint on : writes_of(setup_.pump, true)) {
      const Span seen{seen_from(on), on};
      require(had_level(seen, [](uint16_t level) { return level < RuleSetup::kOnBelow; }) && !is_dry_all(seen),
              "a control's ON has a cause", on);
    }
    for (const TimePoint off : writes_of(setup_.pump, false)) {
      const Span seen{seen_from(off), off};
      const bool is_full = had_level(seen, [](uint16_t level) { return level > RuleSetup::kOffAbove; });
      require(is_full || is_dry_in(seen) || !bounds_.is_healthy(seen) || follows_stop(off) ||
                  undoes_late_on(setup_.pump, off),
              "a control's OFF has a cause", off);
    }
    const auto& switchings = target_.relays.at(setup_.pump);
    for (size_t i = 2; i < switchings.size(); ++i) {
      const Switching& one = switchings[i];
      if (!one.closed || !one.write || history_.writes.at(*one.write).is_delayed) continue;
      const Span rest{switchings[i - 1].time, one.time};
      // Of a power cut or a late write the gateway may know only roughly when it came.
      if (bounds_.is_healthy({rest.from, rest.from})) {
        require(rest.to - rest.from >= setup_.min_off, "min_off_s is kept", one.time);
      }
    }
    const uint16_t level = source_.levels.back().second;
    const bool must_rest = level > RuleSetup::kOffAbove || is_dry_in({history_.end, history_.end});
    if (must_rest || level < RuleSetup::kOnBelow) {
      require(switchings.back().closed != must_rest, "a control reaches its level once the faults end", history_.end);
    }
  }

  void judge_cover() const {
    const size_t opening = setup_.motor.opening_relay;
    std::vector<TimePoint> orders = rises_of(3);
    for (const CommandRecord& command : history_.commands) orders.push_back(command.span.from);
    std::ranges::sort(orders);
    std::vector<TimePoint> starts = writes_of(opening, true);
    std::ranges::copy(writes_of(opening + 1, true), std::back_inserter(starts));
    std::ranges::sort(starts);
    require_one_cause_each(starts, orders, "an order starts a motor at most once, and nothing else does");

    for (const size_t relay : {opening, opening + 1}) {
      require(!target_.relays.at(relay).back().closed, "a motor stops", history_.end);
      for (const Switching& start : target_.relays.at(relay)) {
        if (!start.closed) continue;
        const auto& other = target_.relays.at(2 * opening + 1 - relay);
        const Switching& last = *std::prev(std::ranges::upper_bound(other, start.time, {}, &Switching::time));
        require(!last.closed, "the relays of a cover are never both on", start.time);
        require(start.time - last.time >= kReversingPause, "reversing waits for the pause", start.time);
      }
    }
    for (const Instance& instance : history_.instances) {
      for (const Publication& one : instance.publications) {
        if (one.is_online && one.position && !may_be_unsaved(one.time)) judge_position(one);
      }
    }
  }

 private:
  static void require(bool holds, std::string_view promise, TimePoint time) {
    if (!holds) throw BrokenPromise(fmt::format("{}, at {:.3f}", promise, seconds_at(time)));
  }

  static bool any_within(const std::vector<TimePoint>& times, Span span) {
    return std::ranges::any_of(times, [&](TimePoint time) { return span.contains(time); });
  }

  void judge_position(const Publication& one) const {
    const bool moves = one.cover.ends_with("ing");
    // A motor may have stopped unseen.
    if (moves && !bounds_.is_healthy({one.time, one.time})) return;
    const double now = setup_.motor.position(target_, one.time);
    const double before = setup_.motor.position(target_, one.time - (moves ? kMovingPositionAge : 0ms));
    const auto shown = static_cast<double>(one.position.value());
    require(shown >= std::min(now, before) - kPositionWithin && shown <= std::max(now, before) + kPositionWithin,
            fmt::format("a position is true within 3%: {} for {:.1f}", shown, now), one.time);
  }

  /// Whether a gateway has ended before then while its disk did not work, and so may have left an old position there.
  bool may_be_unsaved(TimePoint time) const {
    return std::ranges::any_of(history_.processes, [&](const Process& one) {
      return one.span.to <= time && !bounds_.does_disk_work({one.span.to, one.span.to});
    });
  }

  std::vector<TimePoint> writes_of(size_t relay, bool on) const {
    std::vector<TimePoint> times;
    for (const SentWrite& write : history_.writes) {
      if (!write.is_refused && write.changes.front() == Change{Target::relay, relay, on}) times.push_back(write.sent);
    }
    return times;
  }

  std::vector<TimePoint> rises_of(size_t input) const {
    std::vector<TimePoint> times;
    for (const Span& span : source_.inputs.at(input)) times.push_back(span.from);
    return times;
  }

  /// Each write has a cause of its own, which came while this gateway ran, and not long before.
  void require_one_cause_each(const std::vector<TimePoint>& writes, const std::vector<TimePoint>& causes,
                              std::string_view promise) const {
    auto unused = causes.begin();
    for (const TimePoint write : writes) {
      const auto process =
          std::ranges::find_if(history_.processes, [&](const auto& one) { return one.span.contains(write); });
      unused = std::lower_bound(unused, causes.end(), std::max(process->span.from, seen_from(write)));
      require(unused != causes.end() && *unused++ <= write, promise, write);
    }
  }

  /// The earliest time of a reading that a write may rest on. Under faults a module stays online for three failed
  /// polls, and the write may then wait for 5 s and an interlock's pause.
  TimePoint seen_from(TimePoint write) const {
    const TimePoint usual = write - (acts_by(write) - write) - kReversingPause;
    const TimePoint worst = usual - 12 * history_.timeout - kLongestCommandWait;
    return bounds_.is_healthy({worst, write}) && bounds_.does_disk_work({worst, write}) ? usual : worst;
  }

  /// When nothing is wrong: a poll, and a few commands with their saves.
  TimePoint acts_by(TimePoint edge) const { return edge + history_.poll + 2 * bounds_.turn() + 200ms; }

  bool is_calm(Span span) const {
    const Span wide{span.from - history_.poll, span.to};
    const auto stops = [&](const Process& one) { return Span{one.stop.from, one.span.to}.overlaps(wide); };
    return bounds_.is_healthy(wide) && bounds_.does_disk_work(wide) && std::ranges::none_of(history_.processes, stops);
  }

  bool follows_stop(TimePoint time) const {
    return std::ranges::any_of(history_.processes, [&](const Process& one) { return one.stop.contains(time); });
  }

  /// Whether an ON was in doubt, which the gateway takes back if it lands after an OFF.
  bool undoes_late_on(size_t relay, TimePoint off) const {
    const auto ons = writes_of(relay, true);
    return !bounds_.is_healthy({off - bounds_.doubt(), off}) && !ons.empty() && ons.front() < off;
  }

  /// Of the light: a rise of di2 or the end of `for_s`, since it was last switched on. An OFF may be owed for long.
  bool has_cause_for_off(TimePoint off) const {
    const auto ons = writes_of(setup_.light, true);
    const auto next = std::ranges::upper_bound(ons, off);
    if (next == ons.begin()) return false;
    const TimePoint on = *std::prev(next);
    return any_within(rises_of(1), {seen_from(on), off}) || (setup_.light_for > 0ms && off >= on + setup_.light_for) ||
           undoes_late_on(setup_.light, off);
  }

  bool had_level(Span span, const std::function<bool(uint16_t)>& fits) const {
    const auto& levels = source_.levels;
    for (size_t i = 0; i < levels.size(); ++i) {
      const Span held{levels[i].first, i + 1 < levels.size() ? levels[i + 1].first : kNever};
      if (held.overlaps(span) && fits(levels[i].second)) return true;
    }
    return false;
  }

  bool is_dry_in(Span span) const {
    return std::ranges::any_of(source_.inputs[2], [&](const Span& dry) { return dry.overlaps(span); });
  }

  bool is_dry_all(Span span) const {
    return std::ranges::any_of(source_.inputs[2],
                               [&](const Span& dry) { return dry.from <= span.from && span.to <= dry.to; });
  }

  const History& history_;
  const RuleSetup& setup_;
  Bounds bounds_;
  const DeviceHistory& target_;
  const DeviceHistory& source_;
};

}  // namespace

void judge_rules(const History& history, const RuleSetup& setup) {
  const RuleJudge judge(history, setup);
  judge.judge_trigger();
  judge.judge_control();
  judge.judge_cover();
}

}  // namespace io2mqtt::polling::model

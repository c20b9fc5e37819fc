#include "polling/promises/bounds.hpp"

#include <algorithm>

namespace io2mqtt::polling::model {
namespace {

/// The requests of a poll that reads the settings too, and of the identification before it.
constexpr int kRequestsOfAFullPoll = 12;
/// A read, a write and its read-back.
constexpr int kRequestsOfAnOff = 3;
/// Without transaction ids, the first reply on a link is followed by this much listening for replies from before the
/// start, and so is a reply that may be a copy.
constexpr Millis kListening = 120ms;
constexpr Millis kLongestOffRetry = 1500ms;
constexpr Millis kFirstProbeWait = 500ms;
constexpr Millis kLongestProbeWait = 15s;
/// While an OFF is due.
constexpr Millis kLongestReconnectWait = 1s;

/// The end of the first stretch of that length, from `from` on, that none of the hindrances overlaps.
TimePoint after_a_quiet(Duration length, TimePoint from, const std::vector<Hindrance>& hindrances,
                        TimePoint ignores_joins_from = kNever) {
  for (const auto& [span, kind] : hindrances) {
    if (span.from > from + length) break;
    if (kind != Hindrance::Kind::start || span.from < ignores_joins_from) from = std::max(from, span.to);
  }
  return from + length;
}

bool any_overlaps(const std::vector<Hindrance>& hindrances, Span span) {
  return std::ranges::any_of(hindrances, [&](const Hindrance& one) { return one.span.overlaps(span); });
}

}  // namespace

Bounds::Bounds(const History& history) : history_(history) {
  for (const Instance& instance : history.instances) {
    const auto is_beside = [&](const Instance& other) { return other.span.contains(instance.span.from); };
    modules_ = std::max<size_t>(modules_, std::ranges::count_if(history.instances, is_beside));
    guarded_ = std::max<size_t>(guarded_, std::ranges::count_if(instance.guards, &RelayGuards::any));
  }
  std::vector<Hindrance> sorted = history.hindrances;
  std::ranges::stable_sort(sorted, {}, [](const Hindrance& one) { return one.span.from; });
  // The gateway's waits between tries grow for as long as one hindrance follows another before it has recovered.
  Span spell{TimePoint::min(), TimePoint::min()};
  Millis probe_wait{0};
  for (const Hindrance& one : sorted) {
    if (one.span.from > spell.to) {
      spell.from = one.span.from;
      probe_wait = 0ms;
    }
    // A new connection brings the next probe forward, and the wait after it is doubled all the same.
    if (one.kind == Hindrance::Kind::no_connection)
      probe_wait = std::clamp(2 * probe_wait, kFirstProbeWait, kLongestProbeWait);
    const bool is_start = one.kind == Hindrance::Kind::start || one.kind == Hindrance::Kind::unread_store;
    const Duration lasted = is_start ? 0s : one.span.to - spell.from;
    for_polls_.push_back(
        {{one.span.from, one.span.to + recovery_for_polls(one, std::max<Duration>(lasted, is_start ? 0s : probe_wait))},
         one.kind});
    if (!is_start) spell.to = std::max(spell.to, for_polls_.back().span.to);
    if (one.kind == Hindrance::Kind::undone_write) continue;
    for_offs_.push_back({{one.span.from, one.span.to + recovery_for_offs(one, lasted)}, one.kind});
  }
  for (const Span& span : history.disk_troubles) for_disk_.push_back({span});
}

Duration Bounds::doubt() const { return std::max<Duration>(5s, 4 * history_.timeout); }

// A command that moves a counter begins with a whole poll.
Duration Bounds::turn() const { return kRequestsOfAFullPoll * history_.exchange + listening(); }

Duration Bounds::listening() const { return history_.has_transaction_ids ? 0ms : kListening; }

Duration Bounds::poll_round() const { return static_cast<int>(modules_) * turn(); }

Duration Bounds::recovery_for_offs(const Hindrance& hindrance, Duration lasted) const {
  using enum Hindrance::Kind;
  if (hindrance.kind == start || hindrance.kind == unread_store) return poll_round();
  // A request waits for its timeout, and its unit then rests for another. The OFFs of mute modules take at most half
  // of the link, so as much time again may pass before the next try.
  const Duration retry = 4 * history_.timeout + kLongestOffRetry;
  return hindrance.kind == no_connection ? retry + std::min<Duration>(lasted, kLongestReconnectWait) : retry;
}

// The waits between the probes of a module, and between the tries of a block, double. So the last is at most as long as
// all before it, and half as much again by its jitter.
Duration Bounds::recovery_for_polls(const Hindrance& hindrance, Duration lasted) const {
  using enum Hindrance::Kind;
  if (hindrance.kind == start || hindrance.kind == unread_store) return poll_round();
  return recovery_for_offs(hindrance, lasted) + 4 * history_.timeout + poll_round() + 3 * lasted / 2;
}

// It waits for the turn in hand, and for the other OFFs that are due, at most one for each guarded relay and pulse.
TimePoint Bounds::off_by(TimePoint due, TimePoint ignores_joins_from) const {
  const int offs = static_cast<int>(modules_ * (guarded_ + 2));
  return after_a_quiet(turn() + offs * kRequestsOfAnOff * history_.exchange + listening(), due, for_offs_,
                       ignores_joins_from);
}

// A poll that has just passed the point ends, and the next begins within a period. Commands and OFFs go before both.
TimePoint Bounds::seen_by(TimePoint since) const {
  const Duration quiet = history_.poll + 2 * poll_round();
  TimePoint by = after_a_quiet(quiet, since, for_polls_);
  for (const SentWrite& write : history_.writes) {
    if (write.sent >= since - turn() && write.sent <= by) {
      by = after_a_quiet(quiet, by - quiet + 2 * kRequestsOfAnOff * history_.exchange, for_polls_);
    }
  }
  return by;
}

bool Bounds::is_healthy(Span span) const { return !any_overlaps(for_polls_, span); }

bool Bounds::has_only_lost_a_read(Span span) const {
  int lost = 0;
  for (const Hindrance& one : for_polls_) {
    if (one.span.overlaps(span)) lost += one.kind == Hindrance::Kind::lost_read ? 1 : 2;
  }
  return lost == 1;
}

// After a full disk the store tries again within a second.
bool Bounds::does_disk_work(Span span) const { return !any_overlaps(for_disk_, {span.from - kSavedWithin, span.to}); }

bool Bounds::is_store_unread(TimePoint time) const {
  return std::ranges::any_of(history_.hindrances, [&](const Hindrance& one) {
    return one.kind == Hindrance::Kind::unread_store && one.span.contains(time);
  });
}

TimePoint Bounds::lost_at(TimePoint change) const {
  const auto process =
      std::ranges::find_if(history_.processes, [&](const Process& one) { return one.span.contains(change); });
  if (process == history_.processes.end()) return kNever;
  const TimePoint end = process->span.to;
  const bool is_saved_at_end = !process->has_crashed && end != kNever && !any_overlaps(for_disk_, {end, end});
  return is_saved_at_end || after_a_quiet(kSavedWithin, change, for_disk_) <= end ? kNever : end;
}

}  // namespace io2mqtt::polling::model

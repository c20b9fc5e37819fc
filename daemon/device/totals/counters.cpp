#include "device/totals/counters.hpp"

#include <algorithm>
#include <utility>

#include "device/stored/places.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

/// Rates are brought up to date this often while no count changes.
constexpr Duration kLongestSkip = 5s;

}  // namespace

Counters::Pending& Counters::Counter::make_pending() {
  if (!pending) pending = std::make_unique<Pending>();
  return *pending;
}

Counters::Counters(std::span<const Point* const> points, const ModuleMemory& memory) : counters_(points.size()) {
  for (size_t i = 0; i < points.size(); ++i) {
    Counter& counter = counters_[i];
    counter.point = points[i];
    counter.bits = static_cast<uint8_t>(16 * points[i]->width());
    const auto found = memory.counters.find(points[i]->name);
    counter.is_lost = found == memory.counters.end() ? !memory.totals_lost.empty() : !found->second.total;
    if (found == memory.counters.end()) continue;

    const CounterMemory& kept = found->second;
    counter.has_total = kept.total.has_value();
    counter.total = kept.total.value_or(0);
    counter.fraction = kept.fraction;
    counter.rate = kept.rate;
    if (!kept.base) continue;
    counter.has_base = true;
    counter.base = *kept.base;
    counter.read_at = kept.read_at;
    counter.read_on = kept.read_on;
    const auto read_with_it = [&](const Counter& other) { return other.has_base && other.read_at == kept.read_at; };
    counter.group = static_cast<uint16_t>(1 + (std::ranges::find_if(counters_, read_with_it) - counters_.begin()));
    if (!kept.written && !kept.ruled_out && !kept.former) continue;
    counter.make_pending() = {.written = kept.written, .former = kept.former, .since_former = kept.since_former};
    if (kept.ruled_out) counter.pending->suspect = Suspect{.raw = *kept.ruled_out, .seen_at = kept.read_at};
  }
}

std::span<const CounterStep> Counters::update(std::span<const CounterSample> samples, Instant now) {
  const bool has_reading = std::ranges::any_of(samples, [](const auto& sample) { return sample.raw.has_value(); });
  if (is_in_break_) break_ended_at_ = now.steady;
  const std::span<const CounterStep> steps = decide(samples, now);

  last_gap_ = is_in_break_ ? Duration() : now.steady - polled_at_;
  updated_at_ = polled_at_ = now.steady;
  is_in_break_ = is_in_break_ && !has_reading;
  may_skip_ = true;
  for (size_t i = 0; i < counters_.size(); ++i) {
    // A counter with a pace of its own is not read in every poll, which skip() would assume.
    const Counter& counter = counters_[i];
    const bool awaits_write = counter.pending && counter.pending->written;
    may_skip_ = may_skip_ && counter.is_current && !counter.point->poll && !samples[i].clears && !awaits_write;
  }
  return steps;
}

bool Counters::skip(TimePoint now) {
  if (!may_skip_ || now - updated_at_ >= kLongestSkip) return false;
  last_gap_ = now - polled_at_;
  polled_at_ = now;
  return true;
}

void Counters::note_break() {
  is_in_break_ = true;
  may_skip_ = false;
  for (Counter& counter : counters_) counter.restart_chance = std::max(counter.restart_chance, 0.5F);
}

void Counters::plan_raw_write(size_t index, uint64_t raw) {
  Pending& pending = counters_[index].make_pending();
  pending.planned = raw & counters_[index].highest();
  pending.may_withdraw = false;
  need_save(Urgency::soon);
}

void Counters::note_raw_write(size_t index) {
  Pending* pending = counters_[index].pending.get();
  if (pending == nullptr || !pending->planned) return;
  may_skip_ = false;
  pending->written_earlier = std::exchange(pending->written, std::exchange(pending->planned, std::nullopt));
  pending->written_since.reset();
  pending->former.reset();
  pending->may_withdraw = true;
}

void Counters::withdraw_raw_write(size_t index) {
  Pending* pending = counters_[index].pending.get();
  if (pending == nullptr) return;
  pending->planned.reset();
  if (std::exchange(pending->may_withdraw, false)) {
    pending->written = std::exchange(pending->written_earlier, std::nullopt);
  }
  need_save(Urgency::soon);
}

void Counters::set_total(size_t index, Total total) {
  Counter& counter = counters_[index];
  counter.total = total.pulses;
  counter.fraction = total.fraction;
  counter.has_total = true;
  counter.is_lost = counter.is_first_total = false;
  if (counter.pending) {
    // The dial has all that was counted so far, so none of that may be added or taken back later.
    counter.pending->since_former = 0;
    if (counter.pending->suspect) counter.pending->suspect->pulses = 0;
  }
  need_save(Urgency::soon);
}

std::optional<Total> Counters::total(size_t index) const {
  const Counter& counter = counters_[index];
  if (!counter.is_readable || !counter.has_total) return std::nullopt;
  return Total{counter.total, counter.fraction};
}

void Counters::save(ModuleMemory& memory) {
  for (const Counter& counter : counters_) {
    // A total that is not known here must not replace one that the store has found since.
    if (!counter.has_total) continue;
    CounterMemory kept{.total = counter.total,
                       .fraction = counter.fraction,
                       .rate = counter.rate,
                       .read_at = counter.read_at,
                       .read_on = counter.read_on,
                       .place = counter_place(*counter.point)};
    if (counter.has_base) kept.base = counter.base;
    if (const Pending* pending = counter.pending.get()) {
      // After a crash, nobody knows whether a planned write has left.
      kept.written = pending->planned ? pending->planned : pending->written;
      if (!pending->planned) kept.former = pending->former;
      kept.since_former = pending->since_former;
      if (pending->suspect && !pending->suspect->is_restart) {
        kept.ruled_out = counter.distance(pending->suspect->pulses, pending->suspect->raw);
      }
    }
    memory.counters[counter.point->name] = kept;
  }
  unsaved_.reset();
}

}  // namespace device
}  // namespace io2mqtt

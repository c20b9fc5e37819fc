#include "device/counters.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace io2mqtt::inline device {
namespace {

// docs/guarantees.md states these figures.
constexpr double kSlackPulses = 300;
constexpr double kRateMargin = 1.5;
constexpr double kRateWindowSeconds = 3;
constexpr double kLongBreakSeconds = 60;
/// The kept rate is that of the last change, and the input may have stood still long before the gateway stopped.
constexpr double kKeptRateSeconds = 300;
/// A starting module shows 0 for 5 s at most. The rest allows for a slow reply.
constexpr Duration kStartingTime = 5500ms;
constexpr Duration kWriteLandsWithin = 60s;

/// Never more than the true time: if the host has booted since `then`, at least its uptime has passed.
double seconds_at_least(TimePoint then, TimePoint now) {
  return to_seconds(now >= then ? now - then : now.time_since_epoch());
}

}  // namespace

uint64_t Counters::Counter::mask() const { return std::numeric_limits<uint64_t>::max() >> (64 - spec.bits); }

/// A gap in which max_hz could fill a quarter of the counter.
double Counters::Counter::break_seconds() const { return static_cast<double>(mask()) / 4 / spec.max_hz; }

/// The most that the recent rate accounts for since the last reading.
double Counters::Counter::expected() const {
  const double seconds = resumed ? std::min(gap_s, kKeptRateSeconds) : gap_s;
  return std::min(kept.rate_hz * kRateMargin, spec.max_hz) * seconds;
}

/// The pulses that lead from one raw value to another, or nothing if that takes a wrap that is not to be believed.
std::optional<uint64_t> Counters::Counter::distance(uint64_t from, uint64_t raw) const {
  const uint64_t count = (raw - from) & mask();
  if (raw >= from) return count;
  const auto size = static_cast<double>(count);
  if (!after_break) {
    // The last reply may have been slow, and so older than its stamp.
    if (size <= spec.max_hz * gap_s + kept.rate_hz * last_gap_s + 1) return count;
    return std::nullopt;
  }
  if (size <= kSlackPulses) return count;
  // Over a long time any rate fits. A count that has only just begun is then far likelier to follow a power cut.
  const bool just_begun = gap_s > kLongBreakSeconds && raw < count / 20;
  if (size <= expected() + kSlackPulses && !just_begun) return count;
  return std::nullopt;
}

/// False where the reading all but rules out a count from 0, whatever the module's other counters did.
bool Counters::Counter::may_have_restarted(uint64_t raw) const {
  const auto size = static_cast<double>(raw);
  if (raw < kept.base.value_or(0) || size <= expected() + kSlackPulses) return true;
  const bool stands_where_it_was = static_cast<double>(pulses) <= expected() + size / 16;
  return !stands_where_it_was && size <= spec.max_hz * gap_s + kSlackPulses;
}

/// What the reading means when this counter is looked at alone.
void Counters::Counter::judge(const CounterSample& sample, TimePoint now) {
  pulses = 0;
  if (!sample.raw) {
    verdict = Verdict::unread;
    interrupted = true;
    return;
  }
  const uint64_t raw = *sample.raw & mask();
  gap_s = seconds_at_least(kept.read_at, now);
  after_break = interrupted || zero_since || gap_s >= break_seconds();
  const bool was_starting = zero_base_until && *zero_base_until > kept.read_at;
  const bool old_count_appeared = was_starting && static_cast<double>(raw) > spec.max_hz * gap_s + kSlackPulses;
  if (!kept.base || old_count_appeared) {
    verdict = Verdict::new_base;
    return;
  }

  std::optional<uint64_t> least = distance(*kept.base, raw);
  verdict = least ? Verdict::advanced : Verdict::restarted;
  // Whether a write has landed cannot be known, so the smallest count that explains the reading is taken.
  for (const auto& written : {written_earlier, kept.written}) {
    const auto count = written ? distance(*written, raw) : std::nullopt;
    if (count && (!least || *count <= *least)) {
      least = count;
      verdict = Verdict::rewritten;
    }
  }
  if (!least && sample.clears) verdict = Verdict::rewritten;  // By a read whose reply was lost.
  pulses = least.value_or(raw);

  if (raw == 0 && *kept.base != 0 && (after_break || verdict == Verdict::restarted)) {
    if (!zero_since || interrupted) zero_since = now;
    if (now - *zero_since < kStartingTime) verdict = Verdict::held;
  }
}

void Counters::Counter::track_rate() {
  const auto size = static_cast<double>(pulses);
  // A jump that no input could make says nothing about the flow.
  if (gap_s <= 0 || size > spec.max_hz * (gap_s + last_gap_s) + 1) return;
  kept.rate_hz += (size - kept.rate_hz * gap_s) / (observed_s + gap_s);
  kept.rate_hz = std::clamp(kept.rate_hz, 0.0, spec.max_hz);
  observed_s = std::min(observed_s + gap_s, kRateWindowSeconds);
}

Counters::Counters(std::vector<CounterSpec> specs, const ModuleMemory& memory) : steps_(specs.size()) {
  counters_.reserve(specs.size());
  for (CounterSpec& spec : specs) {
    Counter& counter = counters_.emplace_back();
    counter.spec = std::move(spec);
    const auto found = memory.counters.find(counter.spec.name);
    if (found == memory.counters.end()) {
      counter.lost = !memory.totals_lost.empty();
      continue;
    }
    counter.kept = found->second;
    counter.lost = !counter.kept.total;
    if (counter.kept.rate_hz > 0) counter.observed_s = kRateWindowSeconds;
    // The profile has made it narrower.
    if (counter.kept.base > counter.mask()) counter.kept.base.reset();
  }
}

std::span<const CounterStep> Counters::update(std::span<const CounterSample> samples, Instant now) {
  catch_up();
  bool module_restarted = false;
  bool in_doubt = false;
  for (size_t i = 0; i < counters_.size(); ++i) {
    Counter& counter = counters_[i];
    counter.judge(samples[i], now.steady);
    module_restarted |= counter.verdict == Verdict::restarted && counter.after_break;
    in_doubt |= counter.verdict == Verdict::held;
  }
  read_at_ = now.steady;
  longest_repeat_s_ = std::numeric_limits<double>::max();
  for (size_t i = 0; i < counters_.size(); ++i) {
    Counter& counter = counters_[i];
    steps_[i] = settle(counter, samples[i], module_restarted, in_doubt, now.steady);
    const bool at_rest = counter.verdict == Verdict::advanced && !samples[i].clears && !counter.kept.written;
    longest_repeat_s_ = std::min(longest_repeat_s_, at_rest ? counter.break_seconds() : 0);
  }
  return steps_;
}

bool Counters::repeat(TimePoint now) {
  const double gap_s = to_seconds(now - read_at_);
  if (gap_s <= 0 || gap_s >= longest_repeat_s_) return false;
  read_at_ = now;
  repeat_gap_s_ = gap_s;
  return true;
}

/// Does for each counter what the repeats would have done one by one.
void Counters::catch_up() {
  if (repeat_gap_s_ == 0) return;
  for (Counter& counter : counters_) {
    const double still_s = to_seconds(read_at_ - counter.kept.read_at);
    const double filling_s = std::min(still_s, kRateWindowSeconds - counter.observed_s);
    counter.kept.rate_hz *=
        counter.observed_s / (counter.observed_s + filling_s) * std::exp((filling_s - still_s) / kRateWindowSeconds);
    counter.observed_s += filling_s;
    counter.kept.read_at = read_at_;
    counter.last_gap_s = repeat_gap_s_;
  }
  repeat_gap_s_ = 0;
}

/// Weighs a counter's verdict against the module's, and moves its total and its base.
CounterStep Counters::settle(Counter& counter, const CounterSample& sample, bool module_restarted, bool in_doubt,
                             TimePoint now) {
  if (!sample.raw) return {};
  const uint64_t raw = *sample.raw & counter.mask();
  CounterMemory& kept = counter.kept;
  counter.interrupted = false;
  if (counter.verdict == Verdict::held && !module_restarted) return {};

  CounterStep step{counter.pulses, counter.verdict == Verdict::restarted};
  if (counter.verdict == Verdict::held) {
    step = {0, true};
  } else if (counter.verdict == Verdict::advanced) {
    const bool suspect = counter.after_break && kept.base != 0U && counter.may_have_restarted(raw);
    if (suspect && module_restarted) {
      step = {raw, true};
    } else if (module_restarted && counter.doubted > 0) {
      step = {step.pulses + counter.doubted, true};
    } else if (suspect && in_doubt && counter.doubted == 0 && raw > step.pulses) {
      counter.doubted = raw - step.pulses;
    }
    if (!step.restarted) counter.track_rate();
  }
  if (module_restarted || !in_doubt) counter.doubted = 0;

  if (counter.verdict == Verdict::new_base) {
    const bool first = !kept.total && !counter.lost;
    if (first) kept.total = raw;
    counter.zero_base_until = raw == 0 && !first ? std::optional(now + kStartingTime) : std::nullopt;
  } else if (raw != 0) {
    counter.zero_base_until.reset();
  }
  if (kept.total) *kept.total += std::min(step.pulses, std::numeric_limits<uint64_t>::max() - *kept.total);

  if (kept.written && !counter.written_since) counter.written_since = now;
  const bool landed = counter.verdict == Verdict::rewritten && kept.written == ((raw - step.pulses) & counter.mask());
  if (landed || (counter.written_since && now - *counter.written_since > kWriteLandsWithin)) {
    kept.written.reset();
    counter.written_since.reset();
  }
  if (!kept.written || counter.verdict == Verdict::rewritten) counter.written_earlier.reset();

  // A batched save is enough while the module's own count can make up for one that is missed.
  const uint64_t base = sample.clears ? 0 : raw;
  counter.since_urgent += step.pulses;
  if (counter.verdict != Verdict::advanced || step.restarted || base != raw || kept.base > raw ||
      counter.since_urgent > counter.mask() / 4) {
    counter.since_urgent = 0;
    need_save(Urgency::soon);
  } else if (step.pulses > 0) {
    need_save(Urgency::batched);
  }

  kept.base = base;
  kept.read_at = now;
  counter.last_gap_s = counter.after_break ? 0 : counter.gap_s;
  counter.resumed = false;
  counter.zero_since.reset();
  return step;
}

void Counters::note_break() {
  longest_repeat_s_ = 0;
  for (Counter& counter : counters_) counter.interrupted = true;
}

void Counters::note_raw_write(size_t index, uint64_t raw) {
  longest_repeat_s_ = 0;
  Counter& counter = counters_[index];
  counter.written_earlier = counter.kept.written;
  counter.kept.written = raw & counter.mask();
  counter.written_since.reset();
  need_save(Urgency::now);
}

void Counters::set_total(size_t index, Total total) {
  Counter& counter = counters_[index];
  counter.kept.total = total.pulses;
  counter.kept.fraction = total.fraction;
  counter.lost = false;
  counter.doubted = 0;
  need_save(Urgency::now);
}

std::optional<Total> Counters::total(size_t index) const {
  const Counter& counter = counters_[index];
  if (counter.verdict == Verdict::unread || !counter.kept.total) return std::nullopt;
  return Total{*counter.kept.total, counter.kept.fraction};
}

bool Counters::is_lost(size_t index) const { return counters_[index].lost; }

std::optional<Urgency> Counters::unsaved() const { return unsaved_; }

void Counters::save(ModuleMemory& memory) {
  catch_up();
  for (const Counter& counter : counters_) {
    // An entry without a total means "lost", so a counter that was never read gets none.
    if (counter.kept.total || counter.lost) memory.counters[counter.spec.name] = counter.kept;
  }
  unsaved_.reset();
}

void Counters::need_save(Urgency urgency) { unsaved_ = std::max(unsaved_.value_or(urgency), urgency); }

}  // namespace io2mqtt::inline device

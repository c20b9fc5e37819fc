#include "device/signals/tally.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace io2mqtt {
inline namespace device {

Tally::Tally(Formula::Type type, const CounterMemory* stored, bool are_totals_lost)
    : counts_time_(type == Formula::Type::hours) {
  if (stored == nullptr) {
    if (!are_totals_lost) steps_ = 0;
    return;
  }
  steps_ = stored->total;
  if (stored->base) level_ = *stored->base != 0;
}

double Tally::steps_in_a_unit() const { return counts_time_ ? Millis(1h).count() : 1; }

void Tally::take(const Sample& sample) {
  const bool was_null = std::exchange(was_null_, !sample.value);
  if (!sample.value) return;
  const auto before = std::exchange(level_, sample.level());
  if (!steps_) return;
  if (counts_time_) {
    // The level counts until the next reading. That is exact for a relay, which is read back when it is switched.
    if (before == true && !was_null) part_step_ += sample.gap.value_or(0s);
    const uint64_t earlier = std::exchange(*steps_, *steps_ + static_cast<uint64_t>(part_step_ / 1ms));
    part_step_ %= 1ms;
    const bool has_stopped = before == true && level_ == false;
    if (has_stopped || earlier / 1000 != *steps_ / 1000) unsaved_ = unsaved_.value_or(Urgency::batched);
    return;
  }
  // A point that was off before a restart or a null, and is on now, has started.
  const bool started_unseen = was_null && before == false && level_ == true;
  const uint64_t starts = std::max<uint64_t>(sample.rises, started_unseen ? 1 : 0);
  *steps_ += starts;
  if (starts > 0 || before != level_) unsaved_ = Urgency::soon;
}

std::optional<double> Tally::total() const {
  return steps_ ? std::optional(static_cast<double>(*steps_) / steps_in_a_unit()) : std::nullopt;
}

void Tally::set_total(double total) {
  steps_ = static_cast<uint64_t>(std::min(std::round(total * steps_in_a_unit()), 0x1p63));
  unsaved_ = Urgency::soon;
}

std::optional<CounterMemory> Tally::save() {
  unsaved_.reset();
  if (!steps_) return std::nullopt;
  CounterMemory row{.total = steps_};
  if (level_) row.base = *level_ ? 1 : 0;
  return row;
}

}  // namespace device
}  // namespace io2mqtt

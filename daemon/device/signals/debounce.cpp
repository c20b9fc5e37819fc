#include "device/signals/debounce.hpp"

#include <utility>

namespace io2mqtt {
inline namespace device {

Sample Debounce::take(const Sample& sample) {
  const bool was_null = std::exchange(was_null_, !sample.value);
  if (!sample.value) return {std::nullopt, sample.gap};
  const auto gap = was_null ? std::nullopt : sample.gap;
  const auto before = level_;
  const bool is_on = *sample.level();
  if (is_on == before) {
    lasted_.reset();
  } else {
    // An edge away from the new level shows that it has not lasted, even if no poll saw the other.
    const bool was_steady = lasted_ && gap && (is_on ? sample.falls : sample.rises) == 0;
    if (!was_steady) began_unseen_ = !gap || sample.are_edges_late;
    lasted_ = was_steady ? *lasted_ + gap.value_or(0s) : 0s;
  }
  if (!before || lasted_ >= length_) {
    level_ = is_on;
    lasted_.reset();
  }
  const bool has_changed = before && before != level_;
  return {.value = *level_ ? 1 : 0,
          .gap = gap,
          .rises = has_changed && is_on ? 1U : 0U,
          .falls = has_changed && !is_on ? 1U : 0U,
          .are_edges_late = has_changed && began_unseen_};
}

}  // namespace device
}  // namespace io2mqtt

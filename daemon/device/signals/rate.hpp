#pragma once

#include <optional>

#include "device/signals/sample.hpp"

namespace io2mqtt {
inline namespace device {

/// How much a counter or a total counts in a second.
///
/// A poll that shows a change knows its time only to within the gap before that poll. So the rate is measured from one
/// change to another, over a window that is long enough for those two gaps to matter by less than 5%.
class Rate {
 public:
  /// `poll` is the source's usual gap.
  Rate(Duration poll, Duration zero_after) : poll_(poll), zero_after_(zero_after) {}

  void take(const Sample& sample);
  /// Nothing from a start, an outage or a reset until it has been measured, or has stood still for long enough.
  std::optional<double> per_second() const { return shown_; }

 private:
  /// What has come since a change.
  struct Window {
    Duration time_error{};  ///< How much earlier than it was seen the change may have come.
    Duration length{};
    double counted = 0;
    Duration longest_wait{};
  };

  void take_change(double counted, Duration time_error);
  void fall();

  Duration poll_;
  Duration zero_after_;
  std::optional<double> shown_;
  std::optional<Window> window_;  ///< It ends at the last change. Nothing: there has been none, or not for long.
  Duration wait_{};               ///< Since the last change.
  Duration last_time_error_{};    ///< Of the last change.
  Duration usual_wait_{};         ///< A wait up to this is no sign that the flow has slowed.
};

}  // namespace device
}  // namespace io2mqtt

#include "device/signals/pace_warning.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace io2mqtt {
inline namespace device {
namespace {

/// A press of a button lasts about this long at the least.
constexpr Millis kShortestPress = 100ms;

}  // namespace

std::optional<std::string> pace_warning(const Point& input, Millis module_poll) {
  if (!input.enabled && !input.is_source) return std::nullopt;
  const Millis poll = input.poll.value_or(module_poll);
  const auto unless_within = [&](Millis most, std::string_view what) -> std::optional<std::string> {
    if (poll <= most) return std::nullopt;
    return fmt::format(R"(it is read every {} ms, which is too slow {}; set "poll_ms" to {} or less)", poll.count(),
                       what, most.count());
  };
  if (input.debounce > 0ms && poll > input.debounce) return unless_within(input.debounce, R"(for its "debounce_ms")");
  if (!input.gestures) return std::nullopt;
  if (const Millis twice = input.gestures->double_press; twice > 0ms && input.debounce > twice / 2) {
    return fmt::format(
        R"(its "debounce_ms" would hide the release in a double press; lower it to {}, or set "double_ms" to 0)",
        twice.count() / 2);
  }
  Millis most = input.gestures->long_press / 4;
  if (input.gestures->double_press > 0ms) most = std::min(most, input.gestures->double_press);
  if (most > kShortestPress && (input.rises.empty() || input.debounce > 0ms)) {
    return unless_within(kShortestPress, "to see every press");
  }
  return unless_within(most, R"(to tell its "gestures" apart)");
}

}  // namespace device
}  // namespace io2mqtt

#include "sim/wiring.hpp"

#include <cmath>
#include <numbers>

namespace io2mqtt::sim {

double Tank::volts(TimePoint now) const {
  constexpr double kOhms = 200;
  if (is_wire_broken) return 0;
  const double minutes = to_seconds(now.time_since_epoch()) / 60;
  const double full = percent.value_or(55 + 40 * std::sin(2 * std::numbers::pi * minutes)) / 100;
  return std::round((4 + 16 * full) * kOhms) / 1000;
}

uint64_t PulseTrain::take(Duration time) {
  double whole = 0;
  part_ = std::modf(part_ + hertz_ * to_seconds(time), &whole);
  return static_cast<uint64_t>(whole);
}

std::vector<Millis> edges_after(Press press) {
  if (press == Press::double_press) return {150ms, 300ms, 450ms};
  return {press == Press::long_press ? 2000ms : 150ms};
}

}  // namespace io2mqtt::sim

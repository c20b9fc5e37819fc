#include "polling/model/motor.hpp"

#include <algorithm>

namespace io2mqtt::polling::model {

double Motor::position(const DeviceHistory& device, TimePoint time) const {
  std::vector<std::pair<TimePoint, int>> steps;  // Of the direction, which is 1 while it opens and -1 while it closes.
  for (const size_t relay : {opening_relay, opening_relay + 1}) {
    const auto& switchings = device.relays.at(relay);
    for (size_t i = 1; i < switchings.size() && switchings[i].time < time; ++i) {
      steps.emplace_back(switchings[i].time, switchings[i].closed == (relay == opening_relay) ? 1 : -1);
    }
  }
  std::ranges::sort(steps);
  steps.emplace_back(time, 0);
  double position = first_position;
  int direction = 0;
  TimePoint since;
  for (const auto& [until, step] : steps) {
    const double way = 100 * to_seconds(until - since) / to_seconds(direction > 0 ? open_time : close_time);
    position = std::clamp(position + direction * way, 0.0, 100.0);
    direction += step;
    since = until;
  }
  return position;
}

}  // namespace io2mqtt::polling::model

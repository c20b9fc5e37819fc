#include "device/values/trend.hpp"

#include <algorithm>
#include <cmath>

namespace io2mqtt {
inline namespace device {
namespace {

bool is_plotted(const Point& point) {
  return point.enabled && !point.write_only && point.kind == Kind::value && point.is_number();
}

bool is_same_number(double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); }

}  // namespace

void Trend::add(const ModuleSnapshot& snapshot, TimePoint now) {
  Sample sample{now};
  if (snapshot.state && snapshot.status->availability == Availability::online) {
    const auto& layout = snapshot.state->layout;
    if (const auto old = std::exchange(layout_, layout); old && old != layout && *old != *layout) samples_.clear();
    for (const auto& [index, value] : snapshot.state->values) {
      if (is_plotted(layout->points[index])) sample.values.push_back(as_number(value).value_or(NAN));
    }
  }
  while (samples_.size() > 1 && samples_[1].from + kTrendLength <= now) samples_.erase(samples_.begin());
  const bool stands_still = samples_.empty()
                                ? sample.values.empty()
                                : std::ranges::equal(samples_.back().values, sample.values, is_same_number);
  if (!stands_still) samples_.push_back(std::move(sample));
}

std::vector<std::string> Trend::points() const {
  std::vector<std::string> names;
  if (!layout_) return names;
  for (const Point& point : layout_->points) {
    if (is_plotted(point)) names.push_back(point.name);
  }
  return names;
}

}  // namespace device
}  // namespace io2mqtt

#include "device/totals/meters.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "device/stored/places.hpp"
#include "device/values/point_value.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

/// How much of the time that a lower reading has lasted a restart may lose.
constexpr double kSaveLowerEveryS = 10;

}  // namespace

Meters::Meters(const Layout& layout, const ModuleMemory& memory) : layout_(&layout) {
  for (size_t index = 0; index < layout.points.size(); ++index) {
    const Point& point = layout.points[index];
    if (point.kind != Kind::total || !point.enabled) continue;
    Meter& meter = meters_.emplace_back();
    meter.point = index;
    if (const auto kept = memory.meters.find(point.name); kept != memory.meters.end()) {
      meter.highest = kept->second.highest;
      meter.lower_s = kept->second.lower_s;
    }
  }
  meters_.shrink_to_fit();
}

/// A number that rises with the published one, and stays comparable when the configuration changes the scale.
std::optional<double> Meters::level(const Registers& registers, size_t point) const {
  const auto number = as_number(unscaled_value(*layout_, registers, point));
  return number && layout_->points[point].scale < 0 ? -*number : number;
}

bool Meters::update(const Registers& registers, bool changed, TimePoint now) {
  bool news = false;
  for (Meter& meter : meters_) {
    if (!changed && !meter.is_lower) continue;
    const auto reading = level(registers, meter.point);
    if (!reading) {
      meter.interrupted = true;
      continue;
    }
    bool is_lower = meter.highest && *reading < *meter.highest;
    if (is_lower && registers.is_fresh(meter.point) && has_lasted(meter, now)) {
      is_lower = false;
      meter.was_reset = true;
      need_save(Urgency::soon);
    }
    news = std::exchange(meter.is_lower, is_lower) != is_lower || meter.was_reset || news;
    if (is_lower || (meter.highest == reading && !meter.lower_at && meter.lower_s == 0)) continue;
    need_save(meter.highest ? Urgency::batched : Urgency::soon);
    meter.highest = reading;
    meter.lower_s = 0;
    meter.lower_at.reset();
  }
  return news;
}

bool Meters::has_lasted(Meter& meter, TimePoint now) {
  const Point& point = layout_->points[meter.point];
  Duration seen = now - std::exchange(meter.lower_at, now).value_or(now);
  // A point with a slow pace of its own may never be read twice without a failed poll of the others in between.
  if (std::exchange(meter.interrupted, false)) seen = std::min<Duration>(seen, point.poll.value_or(0ms));
  const double before = std::exchange(meter.lower_s, meter.lower_s + to_seconds(seen));
  if (std::floor(meter.lower_s / kSaveLowerEveryS) > std::floor(before / kSaveLowerEveryS)) need_save(Urgency::batched);
  return meter.lower_s >= to_seconds(point.reset_after);
}

void Meters::note_break() {
  for (Meter& meter : meters_) meter.interrupted = true;
}

void Meters::collect_events(WallTime time, std::vector<Event>& events) {
  for (Meter& meter : meters_) {
    if (std::exchange(meter.was_reset, false)) {
      events.push_back({time, Event::Type::counter_reset, layout_->points[meter.point].name});
    }
  }
}

bool Meters::holds_back(const Registers& registers, size_t point) const {
  const auto meter = std::ranges::lower_bound(meters_, point, {}, &Meter::point);
  if (meter == meters_.end() || meter->point != point) return false;
  const auto reading = level(registers, point);
  return reading && meter->highest && *reading < *meter->highest;
}

void Meters::add_warnings(std::vector<std::string>& warnings) const {
  for (const Meter& meter : meters_) {
    if (!meter.is_lower) continue;
    const Point& point = layout_->points[meter.point];
    warnings.push_back(fmt::format(
        R"({}: null, because the device reads lower than before; that counts as a reset once it has lasted {} s ("reset_after_s"))",
        point.name, point.reset_after.count()));
  }
}

void Meters::save(ModuleMemory& memory) {
  for (const Meter& meter : meters_) {
    const Point& point = layout_->points[meter.point];
    if (meter.highest) memory.meters[point.name] = {meter_coding(point), *meter.highest, meter.lower_s};
  }
  unsaved_.reset();
}

void Meters::need_save(Urgency urgency) { unsaved_ = std::max(unsaved_.value_or(urgency), urgency); }

}  // namespace device
}  // namespace io2mqtt

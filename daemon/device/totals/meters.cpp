#include "device/totals/meters.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "device/signals/sample.hpp"
#include "device/stored/places.hpp"
#include "device/values/codec.hpp"
#include "device/values/point_value.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

/// How much of the time that a lower reading has lasted a restart may lose.
constexpr double kSaveLowerEveryS = 10;
constexpr double kFirstSpikeFactor = 10000;
/// Of the height of a rise.
constexpr double kBackWithin = 0.01;

}  // namespace

Meters::Meters(const Layout& layout, const ModuleMemory& memory, Duration poll) : layout_(&layout), poll_(poll) {
  for (size_t index = 0; index < layout.points.size(); ++index) {
    const Point& point = layout.points[index];
    if (point.kind != Kind::total || !(point.enabled || point.is_source)) continue;
    Meter& meter = meters_.emplace_back();
    meter.point = index;
    meter.rises = RiseCheck(!point.is_float() && point.scale_from.empty());
    if (const auto kept = memory.meters.find(point.name); kept != memory.meters.end()) {
      meter.highest = kept->second.highest;
      meter.lower_s = kept->second.lower_s;
    }
  }
  meters_.shrink_to_fit();
}

/// A number that rises with the published one, and stays comparable when the configuration changes the scale.
std::optional<double> Meters::level(const Registers& registers, size_t point) const {
  const Point& described = layout_->points[point];
  const auto number = as_number(unscaled_value(*layout_, registers, point));
  if (number && described.valid && is_null(published(described, scaled(described, *number)))) return std::nullopt;
  return number && described.scale < 0 ? -*number : number;
}

bool Meters::update(const Registers& registers, bool changed, TimePoint now) {
  bool news = false;
  for (Meter& meter : meters_) {
    const bool is_fresh = registers.is_fresh(meter.point);
    if (changed || meter.is_lower || meter.rises.is_holding() || !meter.read_at) {
      const auto reading = level(registers, meter.point);
      if (!reading) {
        meter.interrupted = true;
        meter.rises.forget();
        meter.read_at.reset();
        continue;
      }
      news = take(meter, *reading, is_fresh, now) || news;
    }
    if (!is_fresh) continue;
    meter.read_at = now;
    meter.interrupted = false;
  }
  return news;
}

bool Meters::take(Meter& meter, double reading, bool is_fresh, TimePoint now) {
  const std::pair held_before{meter.is_lower, meter.rises.is_holding()};
  bool is_believed = reading == meter.highest.value_or(reading);
  if (is_fresh && reading > meter.highest) {
    is_believed = is_believed || believes_rise(meter, reading, now);
  } else if (is_fresh) {
    meter.rises.forget();
    meter.was_reset = meter.was_reset || (!is_believed && has_lasted(meter, reading, now));
    is_believed = is_believed || meter.was_reset;
  }
  if (!meter.highest) meter.first_read_at = now;
  meter.is_lower = !is_believed && reading < meter.highest;
  if (is_believed && (meter.highest != reading || meter.lower_at || meter.lower_s != 0)) {
    need_save(meter.highest && !meter.was_reset && !meter.has_untold_jump() ? Urgency::batched : Urgency::soon);
    meter.highest = reading;
    meter.lower_s = 0;
    meter.lower_at.reset();
  }
  if (meter.was_reset) {
    meter.last_rise.reset();
    meter.rises.forget_steps();
  }
  return held_before != std::pair(meter.is_lower, meter.rises.is_holding()) || meter.was_reset;
}

bool Meters::believes_rise(Meter& meter, double reading, TimePoint now) {
  const Duration usual = layout_->points[meter.point].poll.value_or(std::chrono::ceil<Millis>(poll_));
  const auto gap = meter.read_at ? std::optional(now - *meter.read_at) : std::nullopt;
  const bool is_recent = gap && *gap <= usual + kLateAfter && !meter.is_lower;
  meter.shows_last_believed = is_recent && (meter.shows_last_believed || !meter.rises.is_holding());
  const auto polls = gap ? std::optional(to_seconds(*gap) / to_seconds(usual)) : std::nullopt;
  const bool was_held = meter.rises.is_holding();
  const auto verdict = meter.rises.judge(meter.highest.value(), reading, {polls, time_seen(meter, meter.read_at, now)});
  if (was_held && verdict != RiseCheck::Verdict::held) {
    meter.last_rise = {meter.highest.value(), reading, now, verdict == RiseCheck::Verdict::jumped};
  }
  return verdict != RiseCheck::Verdict::held;
}

Duration Meters::time_seen(const Meter& meter, std::optional<TimePoint> since, TimePoint now) const {
  const Duration passed = now - since.value_or(now);
  // A point with a slow pace of its own may never be read twice without a failed poll of the others in between.
  return meter.interrupted ? std::min<Duration>(passed, layout_->points[meter.point].poll.value_or(0ms)) : passed;
}

bool Meters::has_lasted(Meter& meter, double reading, TimePoint now) {
  const Point& point = layout_->points[meter.point];
  const Duration seen = time_seen(meter, std::exchange(meter.lower_at, now), now);
  const double before = std::exchange(meter.lower_s, meter.lower_s + to_seconds(seen));
  if (std::floor(meter.lower_s / kSaveLowerEveryS) > std::floor(before / kSaveLowerEveryS)) need_save(Urgency::batched);
  // The very first reading had nothing to be held against. One that is gone at once, and far too high, was a spike.
  if (meter.first_read_at > now - RiseCheck::kMustLast && reading > 0 && meter.highest > kFirstSpikeFactor * reading) {
    meter.last_rise = {reading, meter.highest.value(), now};
    meter.first_read_at.reset();
  }
  // A recent rise was false after all if the reading is back where it was before.
  const auto& rise = meter.last_rise;
  const bool undoes_rise = rise && now < rise->time + point.reset_after && reading >= rise->from &&
                           reading - rise->from < kBackWithin * (rise->to - rise->from);
  return meter.lower_s >= to_seconds(point.reset_after) ||
         (undoes_rise && meter.lower_s >= to_seconds(RiseCheck::kMustLast));
}

void Meters::note_break() {
  for (Meter& meter : meters_) meter.interrupted = true;
}

void Meters::collect_events(WallTime time, std::vector<Event>& events) {
  for (Meter& meter : meters_) {
    const Point& point = layout_->points[meter.point];
    const auto number = [&](std::optional<double> level) {
      return as_number(rounded(point, scaled(point, std::copysign(1, point.scale) * level.value_or(0)))).value_or(0);
    };
    const bool was_reset = std::exchange(meter.was_reset, false);
    const bool has_jumped = meter.last_rise && std::exchange(meter.last_rise->needs_event, false);
    if (!point.enabled) continue;
    if (was_reset) events.push_back({time, Event::Type::counter_reset, point.name});
    if (has_jumped) {
      events.push_back({.time = time,
                        .type = Event::Type::total_jump,
                        .point = point.name,
                        .from = number(meter.last_rise->from),
                        .to = number(meter.highest)});
    }
  }
}

const Meters::Meter* Meters::find(size_t point) const {
  const auto meter = std::ranges::lower_bound(meters_, point, {}, &Meter::point);
  return meter == meters_.end() || meter->point != point ? nullptr : &*meter;
}

Value Meters::unscaled(const Registers& registers, size_t point) const {
  const Meter* const meter = find(point);
  const auto reading = meter != nullptr && meter->highest ? level(registers, point) : std::nullopt;
  if (!reading || reading == meter->highest) return unscaled_value(*layout_, registers, point);
  // Outside a poll the device may have been read higher, which the next poll will judge.
  if (reading < meter->highest || (meter->rises.is_holding() && !meter->shows_last_believed)) return {};
  const double number = std::copysign(1, layout_->points[point].scale) * meter->highest.value();
  return number == std::floor(number) && std::abs(number) < 0x1p63 ? Value(static_cast<int64_t>(number)) : number;
}

bool Meters::counts_steadily(size_t point) const {
  const Meter* const meter = find(point);
  return meter != nullptr && !meter->is_lower && !meter->rises.is_holding() && !meter->was_reset &&
         !meter->has_untold_jump();
}

bool Meters::holds_rise(size_t point) const {
  const Meter* const meter = find(point);
  return meter != nullptr && meter->rises.is_holding();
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

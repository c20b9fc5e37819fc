#include "device/profile/layout.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

/// The profile's limits, deadband, precision, unit and class describe the profile's scale, so they follow a new one or
/// go.
void rescale(Point& point, double scale, double offset) {
  const Point old = point;
  point.scale = scale;
  point.offset = offset;
  for (auto* limit : {&point.min, &point.max}) {
    if (*limit) *limit = as_number(scaled(point, (**limit - old.offset) / old.scale));
  }
  if (scale * old.scale < 0) std::swap(point.min, point.max);
  point.deadband *= std::abs(scale / old.scale);
  if (scale != old.scale) {
    point.unit.clear();
    point.device_class.clear();
    point.precision.reset();
  }
}

bool may_be_written(const Point& point) {
  const bool accepts_writes = takes_writes(point.write_table.value_or(point.table)) && point.scale_from.empty();
  return point.writable || point.unlockable || point.kind == Kind::counter ||
         (accepts_writes && (point.kind == Kind::relay || point.kind == Kind::setting || point.kind == Kind::action));
}

/// The value that puts the same words into the device after a point's scale, offset or `invert` was changed.
Value converted(const Value& value, const Point& old, const Point& point) {
  if (const auto* on = std::get_if<bool>(&value)) return *on != (old.invert != point.invert);
  const auto number = as_number(value);
  if (!number || (old.scale == point.scale && old.offset == point.offset)) return value;
  return scaled(point, (*number - old.offset) / old.scale);
}

void apply_options(Point& point, const PointOptions& options) {
  if (options.scale || options.offset) {
    rescale(point, options.scale.value_or(point.scale), options.offset.value_or(point.offset));
  }
  if (options.unit && *options.unit != point.unit) point.device_class.clear();
  if (options.label) point.profile_label = std::exchange(point.label, *options.label);
  point.unit = options.unit.value_or(point.unit);
  point.device_class = options.device_class.value_or(point.device_class);
  point.deadband = options.deadband.value_or(point.deadband);
  point.max_hz = options.max_hz.value_or(point.max_hz);
  point.enabled = options.enabled.value_or(point.enabled);
  point.writable = options.writable.value_or(point.writable) && may_be_written(point);
  point.invert = options.invert.value_or(point.invert);
  point.events = options.events.value_or(point.events);
  point.reset_after = options.reset_after.value_or(point.reset_after);
  if (options.precision) point.precision = options.precision;
  if (options.poll) point.poll = options.poll;
}

}  // namespace

std::optional<size_t> Layout::index_of(std::string_view name) const {
  const Point* point = name.empty() ? nullptr : find(name);
  return point == nullptr ? std::nullopt : std::optional(static_cast<size_t>(point - points.data()));
}

// The module can only time the coil's ON, which on an inverted relay is the opposite of what a pulse asks for.
bool Layout::has_timer(const Point& point) const {
  return !point.invert && (point.pulse_write || find(point.pulse_time) != nullptr);
}

bool Layout::can_pulse(const Point& point) const {
  return point.kind == Kind::relay && point.writable && (has_timer(point) || point.guards.gateway_pulse);
}

Layout make_layout(const Profile& profile, const ModuleSpec& spec) {
  Layout layout{profile, {}};
  for (Point& point : layout.points) point.enabled = point.enabled || spec.all_points;
  for (const auto& [name, options] : spec.points) {
    const auto index = layout.index_of(name);
    if (!index) {
      layout.warnings.push_back(
          fmt::format("{} has no point {}; remove it from \"points\"", layout.model, quote(name)));
      continue;
    }
    Point& point = layout.points[*index];
    apply_options(point, options);
    if (options.guards.any() && point.kind == Kind::relay && point.writable) {
      point.guards = options.guards;
      layout.guarded.push_back(*index);
    } else if (options.guards.any()) {
      layout.warnings.push_back(fmt::format("{} is no relay that can be switched, so its guards do nothing", name));
    }
    for (auto& [target, value] : layout.setup) {
      if (target == name) value = converted(value, profile.points[*index], point);
    }
    if (options.writable.value_or(false) && !point.writable) {
      layout.warnings.push_back(fmt::format("{} cannot be written; remove its \"writable\"", name));
    }
  }
  for (const Point& relay : layout.points) {
    if (relay.kind != Kind::relay || relay.writable) continue;
    for (const auto* setting : {&relay.pulse_time, &relay.power_on}) {
      if (const auto index = layout.index_of(*setting)) layout.points[*index].writable = false;
    }
  }
  layout.exponent_points.reserve(layout.points.size());
  for (const Point& point : layout.points) {
    const auto source = point.scale_from.empty() ? std::nullopt : layout.index_of(point.scale_from);
    layout.exponent_points.push_back(static_cast<uint16_t>(source.value_or(0)));
  }
  return layout;
}

std::pair<double, double> writable_range(const Point& point) {
  // A total is wider than its register, and a double counts exactly up to here.
  if (point.kind == Kind::counter) return {point.offset, point.offset + point.scale * 0x1p53};
  const auto [least, most] = point.type == Type::boolean ? std::pair(0.0, 1.0) : type_range(point);
  return {std::max(least, point.min.value_or(least)), std::min(most, point.max.value_or(most))};
}

std::shared_ptr<const Layout> Layouts::get(const Profile& profile, const ModuleSpec& spec) {
  const std::scoped_lock lock(mutex_);
  auto& known = made_[{&profile, spec.all_points, spec.points}];
  auto layout = known.lock();
  if (!layout) known = layout = std::make_shared<const Layout>(make_layout(profile, spec));
  return layout;
}

}  // namespace device
}  // namespace io2mqtt

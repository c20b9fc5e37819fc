#include "device/profile/layout.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "device/profile/derived.hpp"
#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

/// The profile's limits, deadband, precision, unit and class describe the profile's scale, so they follow a new one or
/// go. Only a `factor` leaves the quantity what it was.
void rescale(Point& point, const PointOptions& options) {
  const Point old = point;
  const Scaling before = point.scaling.value_or(Scaling{point.scale, point.offset});
  const Scaling after{options.scale.value_or(before.scale), options.offset.value_or(before.offset),
                      options.range ? options.range : before.range, options.factor.value_or(before.factor)};
  if (after == before) return;
  set_scaling(point, after);
  const auto converted = [&](double limit) {
    return as_number(scaled(point, (limit - old.offset) / old.scale)).value_or(limit);
  };
  for (auto* limit : {&point.min, &point.max}) {
    if (*limit) *limit = converted(**limit);
  }
  if (point.valid) point.valid = {converted(point.valid->least), converted(point.valid->most)};
  if (point.scale * old.scale < 0) {
    std::swap(point.min, point.max);
    if (point.valid) std::swap(point.valid->least, point.valid->most);
  }
  point.deadband *= std::abs(point.scale / old.scale);
  if (after.scale != before.scale || after.range != before.range) {
    point.unit.clear();
    point.device_class.clear();
    point.precision.reset();
  } else if (const double digits = std::ceil(std::log10(std::abs(old.scale / point.scale))); point.precision) {
    point.precision = static_cast<uint8_t>(std::clamp(*point.precision + std::max(digits, 0.0), 0.0, 15.0));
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
  rescale(point, options);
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
  if (options.valid) point.valid = options.valid;
  point.debounce = options.debounce.value_or(point.debounce);
  point.gestures = options.gestures.value_or(point.gestures);
}

/// `check` has refused most mistakes, but cannot know the points of a module without `model`.
Expected<void> add_derived(Layout& layout, const std::string& name, const DerivedSpec& spec) {
  if (layout.find(name) != nullptr) return failure(fmt::format("{} has a point of that name; rename it", layout.model));
  std::vector<const Point*> sources;
  for (const Formula::Source& source : spec.formula.sources) {
    const Point* point = layout.find(source.point);
    if (point == nullptr) return failure(fmt::format("{} has no point {}", layout.model, quote(source.point)));
    if (auto mistake = source_mistake(spec.formula, *point)) return failure(std::move(*mistake));
    sources.push_back(point);
  }
  Point point = derived_point(name, spec.formula, sources);
  apply_options(point, spec.options);
  for (const Point* source : sources)
    layout.points[static_cast<size_t>(source - layout.points.data())].is_source = true;
  layout.points.push_back(std::move(point));
  return {};
}

}  // namespace

void set_scaling(Point& point, const Scaling& scaling) {
  point.scale = scaling.scale;
  point.offset = scaling.offset;
  point.scaling.reset();
  if (!scaling.range && scaling.factor == 1) return;
  point.scaling = scaling;
  if (const auto& range = scaling.range) {
    point.scale *= range->slope();
    point.offset = (point.offset - range->from[0]) * range->slope() + range->to[0];
  }
  point.scale *= scaling.factor;
  point.offset *= scaling.factor;
}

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
  for (const std::string& name : order_of(spec.derived).names) {
    if (const auto added = add_derived(layout, name, spec.derived.at(name)); !added) {
      layout.warnings.push_back(fmt::format("the derived point {} is left out: {}", name, added.error()));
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
  // A value outside `valid` would read back as null.
  const auto valid_part = [&](double least, double most) {
    const Interval valid = point.valid.value_or(Interval{least, most});
    return std::pair(std::max(least, valid.least), std::min(most, valid.most));
  };
  // A total is wider than its register, and a double counts exactly up to here. Hours are kept in milliseconds.
  if (point.kind == Kind::counter)
    return valid_part(point.offset, point.offset + point.scale * (point.formula ? 1e12 : 0x1p53));
  const auto [least, most] = point.type == Type::boolean ? std::pair(0.0, 1.0) : type_range(point);
  return valid_part(std::max(least, point.min.value_or(least)), std::min(most, point.max.value_or(most)));
}

std::shared_ptr<const Layout> Layouts::get(const Profile& profile, const ModuleSpec& spec) {
  const std::scoped_lock lock(mutex_);
  auto& known = made_[{&profile, spec.all_points, spec.points, spec.derived}];
  auto layout = known.lock();
  if (!layout) known = layout = std::make_shared<const Layout>(make_layout(profile, spec));
  return layout;
}

}  // namespace device
}  // namespace io2mqtt

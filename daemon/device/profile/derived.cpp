#include "device/profile/derived.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "device/profile/device_class.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

/// A depth-first walk. The configuration limits the number of derived points, and so its depth.
class DerivedWalk {
 public:
  explicit DerivedWalk(const std::map<std::string, DerivedSpec>& derived) : derived_(derived) {
    for (const auto& [name, spec] : derived) visit(name);
  }

  DerivedOrder order;

 private:
  void visit(const std::string& name) {  // NOLINT(misc-no-recursion)
    const auto spec = derived_.find(name);
    if (spec == derived_.end()) return;
    if (const auto again = std::ranges::find(path_, name); again != path_.end()) {
      std::vector<std::string> circle(again, path_.end());
      circle.push_back(name);
      order.circles.try_emplace(name, std::move(circle));
      return;
    }
    if (!seen_.insert(name).second) return;
    path_.push_back(name);
    for (const Formula::Source& source : spec->second.formula.sources) visit(source.point);
    path_.pop_back();
    if (!order.circles.contains(name)) order.names.push_back(name);
  }

  const std::map<std::string, DerivedSpec>& derived_;
  std::vector<std::string> path_;
  std::set<std::string> seen_;
};

std::string rate_unit(const std::string& unit, Seconds per) {
  if (per == 1h && unit.ends_with("Wh")) return unit.substr(0, unit.size() - 1);
  if (per == 1s && unit.empty()) return "Hz";
  return fmt::format("{}/{}", unit.empty() ? "1" : unit, per_name(per));
}

/// The class, if Home Assistant takes it with the point's unit, and else none.
std::string class_if_it_fits(Point point, std::string device_class) {
  point.device_class = std::move(device_class);
  return device_class_mistake(point) || newer_release_note(point) ? "" : point.device_class;
}

}  // namespace

DerivedOrder order_of(const std::map<std::string, DerivedSpec>& derived) { return DerivedWalk(derived).order; }

std::optional<std::string> source_mistake(const Formula& formula, const Point& source) {
  using enum Formula::Type;
  const auto unless = [&](bool fits, std::string_view what) -> std::optional<std::string> {
    if (fits) return std::nullopt;
    return fmt::format("{} {}", source.name, what);
  };
  if (source.write_only) return unless(false, "is never read; name a point that is");
  switch (formula.type) {
    case rate:
      if (source.kind == Kind::input && !source.rises.empty()) {
        return unless(false, fmt::format("is an input; name its counter, {}", source.rises));
      }
      return unless(source.kind == Kind::counter || source.kind == Kind::total,
                    "is no counter or total; name one, or for a sum of them, add up their rates");
    case threshold:
    case sum: return unless(source.is_number(), "is not a number; name a point that is");
    case hours:
    case starts:
      return unless(source.type == Type::boolean,
                    "is not on or off; name an input or a relay, or a \"threshold\" of this point");
    case missing: break;
  }
  return std::nullopt;
}

Point derived_point(const std::string& name, const Formula& formula, std::span<const Point* const> sources) {
  const Point& source = *sources.front();
  Point point{.name = name, .table = Table::none, .type = Type::f64, .label = name};
  point.formula = formula;
  switch (formula.type) {
    case Formula::Type::rate:
      point.unit = rate_unit(source.unit, formula.per);
      point.device_class = class_if_it_fits(point, "volume_flow_rate");
      break;
    case Formula::Type::missing: point.device_class = "problem"; [[fallthrough]];
    case Formula::Type::threshold: point.type = Type::boolean; break;
    case Formula::Type::hours:
      point.unit = "h";
      point.device_class = "duration";
      [[fallthrough]];
    case Formula::Type::starts:
      point.kind = Kind::counter;
      point.type = formula.type == Formula::Type::hours ? Type::f64 : Type::u64;
      point.writable = true;
      point.invert = source.invert;  // Its stored level means nothing once that has changed.
      break;
    case Formula::Type::sum:
      point.unit = source.unit;
      point.device_class = class_if_it_fits(point, device_class_for(source, Platform::sensor));
      if (std::ranges::all_of(sources, [&](const Point* one) { return one->precision == source.precision; })) {
        point.precision = source.precision;
      }
      break;
  }
  return point;
}

}  // namespace device
}  // namespace io2mqtt

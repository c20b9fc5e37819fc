#include "device/profile/rule_points.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace io2mqtt {
inline namespace device {
namespace {

Point rule_point(std::string name, Role role, Type type, std::string label) {
  Point point{.name = std::move(name), .table = Table::none, .type = type, .label = std::move(label), .writable = true};
  point.role = role;
  return point;
}

bool has_writable_relay(const Profile& profile, const std::string& name) {
  const Point* relay = profile.find(name);
  return relay != nullptr && relay->kind == Kind::relay && relay->writable;
}

}  // namespace

std::map<std::string, PointOptions> points_with_covers(const ModuleSpec& spec) {
  auto points = spec.points;
  for (const auto& [name, cover] : spec.covers) {
    for (const std::string& relay : cover.relays()) {
      PointOptions& options = points[relay];
      options.enabled = false;
      options.guards.gateway_pulse = true;
      options.guards.off_at_stop = true;
      if (cover.is_gate()) continue;
      options.guards.interlock = name;
      options.guards.interlock_pause = kReversingPause;
    }
  }
  return points;
}

std::vector<Point> rule_points(const Profile& profile, const ModuleSpec& spec, std::vector<std::string>& warnings) {
  std::vector<Point> points;
  for (const auto& [name, options] : spec.points) {
    if (!options.control || !has_writable_relay(profile, name)) continue;
    points.push_back(rule_point(name + std::string(kAutoSuffix), Role::automatic, Type::boolean,
                                profile.find(name)->label + " automatic"));
  }
  for (const auto& [name, cover] : spec.covers) {
    if (!std::ranges::all_of(cover.relays(), [&](const auto& relay) { return has_writable_relay(profile, relay); })) {
      warnings.push_back(
          fmt::format("the cover {} is left out: {} does not have its relays; correct them", name, profile.model));
      continue;
    }
    const std::string label = cover.label.value_or(name);
    Point& own = points.emplace_back(rule_point(name, cover.is_gate() ? Role::gate : Role::cover, Type::string, label));
    own.device_class = cover.device_class.value_or(cover.is_gate() ? "gate" : "");
    if (cover.is_gate()) continue;
    Point& position = points.emplace_back(
        rule_point(name + std::string(kPositionSuffix), Role::position, Type::u16, label + " position"));
    position.unit = "%";
    position.max = 100;
  }
  return points;
}

std::string owner_of_rule_point(const Point& point) {
  const size_t suffix = point.role == Role::automatic  ? kAutoSuffix.size()
                        : point.role == Role::position ? kPositionSuffix.size()
                                                       : 0;
  return point.name.substr(0, point.name.size() - suffix);
}

}  // namespace device
}  // namespace io2mqtt

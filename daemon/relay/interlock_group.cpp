#include "relay/interlock_group.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "util/text.hpp"

namespace io2mqtt::relay {
namespace {

/// The relays of a group, or else their power-on settings.
std::vector<GroupMember> members_of(const Layout& layout, const std::string& group, bool settings) {
  std::vector<GroupMember> members;
  for (const size_t relay : layout.guarded) {
    const Point& point = layout.points[relay];
    if (point.guards.interlock != group || group.empty()) continue;
    if (!settings) {
      members.push_back({relay, relay});
    } else if (const auto setting = point.power_on.empty() ? std::nullopt : layout.index_of(point.power_on)) {
      members.push_back({*setting, relay, point.invert == layout.points[*setting].invert});
    }
  }
  return members;
}

}  // namespace

std::vector<GroupMember> group_with(const Layout& layout, size_t point) {
  for (const size_t relay : layout.guarded) {
    const Point& guarded = layout.points[relay];
    if (relay != point && guarded.power_on != layout.points[point].name) continue;
    auto members = members_of(layout, guarded.guards.interlock, relay != point);
    if (!members.empty()) std::iter_swap(members.begin(), std::ranges::find(members, point, &GroupMember::point));
    return members;
  }
  return {};
}

std::vector<std::string> interlock_problems(const Tracker& tracker) {
  const Layout& layout = tracker.layout();
  std::vector<std::string> problems;
  for (const size_t relay : layout.guarded) {
    const std::string& group = layout.points[relay].guards.interlock;
    for (const bool settings : {false, true}) {
      const auto members = members_of(layout, group, settings);
      if (members.empty() || members.front().relay != relay) continue;
      std::vector<std::string_view> on;
      for (const GroupMember& member : members) {
        if (tracker.value(member.point) == Value(member.on_value)) on.emplace_back(layout.points[member.point].name);
      }
      if (on.size() < 2) continue;
      problems.push_back(
          fmt::format("{} are on together, against the interlock {}; switch all but one off, and find out "
                      "what else writes to the module",
                      fmt::join(on, " and "), quote(group)));
    }
  }
  return problems;
}

}  // namespace io2mqtt::relay

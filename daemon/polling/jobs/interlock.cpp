#include "polling/interlock.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "polling/relay_guards.hpp"
#include "util/text.hpp"

namespace io2mqtt::polling {
namespace {

using Verb = CheckedWrite::Verb;

constexpr Millis kReloadIsNoticedWithin = 50ms;

/// A relay of a group, or its power-on setting.
struct GroupMember {
  size_t point = 0;
  size_t relay = 0;
  bool on_value = true;  ///< The point's value that means on. A power-on setting knows nothing of its relay's `invert`.

  bool is_setting() const { return point != relay; }
};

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

/// The members that the point is one of, with that one first. Empty if it is in no group.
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

/// One that cannot be read as off may be on.
Expected<bool, WriteFailure> read_is_on(ModulePoller& poller, PointWriter& writer, const GroupMember& member) {
  if (const auto read = writer.read(member.point); !read) return failure(read.error());
  return poller.tracker().value(member.point) != Value(!member.on_value);
}

Written refuse(ModulePoller& poller, const PointWriter& writer, const GroupMember& asked, const GroupMember& other) {
  const Point& relay = writer.point_at(asked.relay);
  report_guard(poller, Guard::interlock, relay, poller.tracker().value(asked.relay) == Value(true));
  const std::string& name = writer.point_at(other.point).name;
  const std::string fix = other.on_value ? fmt::format("switch {} off", name)
                                         : fmt::format("its relay is inverted, so set {} to true", name);
  return failure(WriteFailure{
      Outcome::interlocked,
      fmt::format("{} and {} must not both be on, as the interlock {} says; {}, in the same command or before",
                  writer.point_at(asked.point).name, name, quote(relay.guards.interlock), fix)});
}

}  // namespace

bool needs_interlock(const Layout& layout, const CheckedWrite& write) {
  const auto group = group_with(layout, write.point);
  return !group.empty() && (write.verb == Verb::toggle || write.on == group.front().on_value);
}

Written plan_interlocks(ModulePoller& poller, PointWriter& writer, std::vector<CheckedWrite>& writes) {
  const Layout& layout = writer.layout();
  for (CheckedWrite& write : writes) {
    if (write.verb != Verb::toggle || !needs_interlock(layout, write)) continue;
    const GroupMember member = group_with(layout, write.point).front();
    const auto on = read_is_on(poller, writer, member);
    if (!on) return failure(on.error());
    write.verb = Verb::set_bool;
    write.on = *on != member.on_value;
  }
  for (const CheckedWrite& write : writes) {
    if (!needs_interlock(layout, write)) continue;
    const auto group = group_with(layout, write.point);
    for (const GroupMember& other : std::span(group).subspan(1)) {
      const auto given = std::ranges::find(writes, other.point, &CheckedWrite::point);
      const auto on = given != writes.end() ? needs_interlock(layout, *given) : read_is_on(poller, writer, other);
      if (!on) return failure(on.error());
      if (*on) return refuse(poller, writer, group.front(), other);
    }
  }
  std::stable_partition(writes.begin(), writes.end(),
                        [&](const CheckedWrite& write) { return !needs_interlock(layout, write); });
  return {};
}

Written await_interlock(ModulePoller& poller, PointWriter& writer, const CheckedWrite& write) {
  const auto group = group_with(writer.layout(), write.point);
  const auto others = std::span(group).subspan(1);
  const auto check_others = [&]() -> Written {
    for (const GroupMember& other : others) {
      const auto on = read_is_on(poller, writer, other);
      if (!on) return failure(on.error());
      if (*on) return refuse(poller, writer, group.front(), other);
    }
    return {};
  };
  // With nothing written since, the reading of plan_interlocks() is fresh.
  if (writer.sent_any()) {
    if (auto off = check_others(); !off) return off;
  }
  if (group.front().is_setting()) return {};

  Millis pause{0};
  for (const GroupMember& member : group) pause = std::max(pause, writer.point_at(member.relay).guards.interlock_pause);
  TimePoint free_at = TimePoint::min();
  for (const GroupMember& other : others) {
    const RelayWatch& watch = poller.watch_of(writer.point_at(other.relay).name);
    free_at = std::max(free_at, std::max(std::min(watch.off_since, poller.now().steady), watch.unsure_until) + pause);
  }
  if (free_at <= poller.now().steady) return {};
  writer.extend_deadline(pause);
  // A reload need not wait for the pause, and may have taken away what allowed this ON.
  for (const TimePoint end = std::min(free_at, writer.deadline()); poller.now().steady < end;) {
    poller.link().client.exchanger().wait_until(std::min(end, poller.now().steady + kReloadIsNoticedWithin));
    if (poller.module()->is_leaving()) {
      return failure(WriteFailure{Outcome::offline, fmt::format("{}; {} was not written", kModuleReconfigured,
                                                                writer.point_at(write.point).name)});
    }
  }
  return check_others();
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

}  // namespace io2mqtt::polling

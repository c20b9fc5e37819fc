#include "polling/jobs/interlock.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "relay/interlock_group.hpp"
#include "util/text.hpp"

namespace io2mqtt::polling {
namespace {

using relay::group_with;
using relay::GroupMember;

/// One that cannot be read as off may be on.
Expected<bool, Setback> read_is_on(PointWriter& writer, const GroupMember& member) {
  return writer.read(member.point).map([&](auto /*words*/) {
    return writer.module().session.tracker().value(member.point) != Value(!member.on_value);
  });
}

Progress refuse(PointWriter& writer, const GroupMember& asked, const GroupMember& other, const std::string& fix) {
  LinkedModule& module = writer.module();
  const Point& relay = writer.point_at(asked.relay);
  module.relays.report(Guard::interlock, relay.name, module.session.tracker().value(asked.relay) == Value(true));
  return fail_as(Outcome::interlocked, fmt::format("{} and {} must not both be on, as the interlock {} says; {}",
                                                   writer.point_at(asked.point).name, writer.point_at(other.point).name,
                                                   quote(relay.guards.interlock), fix));
}

Progress refuse_if_on(PointWriter& writer, const GroupMember& asked, const GroupMember& other,
                      const Expected<bool, Setback>& is_on) {
  if (!is_on) return failure(is_on.error());
  if (!*is_on) return {};
  const std::string& name = writer.point_at(other.point).name;
  const std::string fix = other.on_value ? fmt::format("switch {} off", name)
                                         : fmt::format("its relay is inverted, so set {} to true", name);
  return refuse(writer, asked, other, fix + ", in the same command or before");
}

}  // namespace

bool needs_interlock(const Layout& layout, const CheckedWrite& write) {
  const auto group = group_with(layout, write.point);
  return !group.empty() && (write.verb == CheckedWrite::Verb::toggle || write.on == group.front().on_value);
}

Progress plan_interlocks(PointWriter& writer, std::vector<CheckedWrite>& writes) {
  const Layout& layout = writer.layout();
  for (CheckedWrite& write : writes) {
    if (write.verb != CheckedWrite::Verb::toggle || !needs_interlock(layout, write)) continue;
    const GroupMember member = group_with(layout, write.point).front();
    const auto on = read_is_on(writer, member);
    if (!on) return failure(on.error());
    write.verb = CheckedWrite::Verb::set_bool;
    write.on = *on != member.on_value;
  }
  for (const CheckedWrite& write : writes) {
    if (!needs_interlock(layout, write)) continue;
    const auto group = group_with(layout, write.point);
    for (const GroupMember& other : std::span(group).subspan(1)) {
      const auto given = std::ranges::find(writes, other.point, &CheckedWrite::point);
      const auto on = given != writes.end() ? needs_interlock(layout, *given) : read_is_on(writer, other);
      if (auto off = refuse_if_on(writer, group.front(), other, on); !off) return off;
    }
  }
  // Relays' ONs go last. Newer commands run during their pause, and a write after it could undo one of those.
  std::ranges::stable_sort(writes, {}, [&](const CheckedWrite& write) {
    return !needs_interlock(layout, write) ? 0 : layout.points[write.point].kind != Kind::relay ? 1 : 2;
  });
  return {};
}

Millis interlock_pause(const Layout& layout, size_t point) {
  Millis pause{0};
  for (const GroupMember& member : group_with(layout, point)) {
    pause = std::max(pause, layout.points[member.point].guards.interlock_pause);
  }
  return pause;
}

Progress await_pause(PointWriter& writer, size_t point) {
  if (auto confirmed = writer.confirm(); !confirmed) return confirmed;
  if (!writer.is_same_module()) return fail_as(Outcome::offline, kModuleReplaced);
  const auto group = group_with(writer.layout(), point);
  if (group.front().is_setting()) return {};
  const Millis pause = interlock_pause(writer.layout(), point);
  const TimePoint now = writer.module().link.now();
  TimePoint free_at = now;
  for (const GroupMember& other : std::span(group).subspan(1)) {
    const std::string& name = writer.point_at(other.relay).name;
    const Relay& relay = writer.module().relays.at(name);
    if (relay.off_since() != TimePoint::max()) free_at = std::max(free_at, relay.off_since() + pause);
    if (relay.doubt_until() == TimePoint::min()) continue;
    if (relay.doubt_until() + pause >= writer.deadline()) {
      return refuse(writer, group.front(), other,
                    fmt::format("a write that got no answer may still switch {} on, so try again in {} s", name,
                                std::chrono::ceil<Seconds>(relay.doubt_until() - now).count()));
    }
    free_at = std::max(free_at, relay.doubt_until());
  }
  return free_at > now ? wait_for({.until = free_at, .is_pause = true}) : Progress();
}

Progress check_interlock(PointWriter& writer, size_t point) {
  const auto group = group_with(writer.layout(), point);
  for (const GroupMember& other : std::span(group).subspan(1)) {
    if (auto off = refuse_if_on(writer, group.front(), other, read_is_on(writer, other)); !off) return off;
    // This read was sent while an unanswered ON could still be carried out, so the relay is read again.
    if (!other.is_setting() &&
        writer.module().relays.at(writer.point_at(other.relay).name).off_since() == TimePoint::max()) {
      return await_pause(writer, point).and_then([&] { return Progress(wait_for({writer.module().link.now()})); });
    }
  }
  return await_pause(writer, point);
}

}  // namespace io2mqtt::polling

#include "polling/jobs/write_plan.hpp"

#include <fmt/core.h>

#include "device/values/codec.hpp"
#include "polling/jobs/composed_write.hpp"

namespace io2mqtt::polling {
namespace {

constexpr Millis kDefaultPulse = 500ms;
/// For an ON that is refused without its row on disk.
constexpr Duration kLongestNeededSaveWait = 2s;

/// The gateway's own write of the relay's pulse-time setting.
Progress write_pulse_time(PointWriter& writer, size_t relay, size_t setting, uint16_t value) {
  const auto told = [&module = writer.module(), &name = writer.point_at(relay).name](WriteState state) {
    if (!may_land_late(state)) return;
    module.relays.tell(name, [&](Relay& owner) { owner.note_doubt(module.link.now()); });
  };
  return compose_write(writer, {{.point = setting, .words = {value}, .told = told}})
      .and_then([&](Write write) { return writer.send(std::move(write)); })
      .and_then([&] { return writer.confirm(); });
}

}  // namespace

Progress restore_pulse_time(PointWriter& writer, size_t relay) {
  LinkedModule& module = writer.module();
  const std::string& name = writer.point_at(relay).name;
  if (!module.relays.at(name).borrowed_pulse_ms()) return {};
  if (const auto setting = writer.layout().pulse_time_of(writer.point_at(relay))) {
    const auto held = writer.read(*setting);
    if (!held) return failure(held.error());
    if (const uint16_t own = module.relays.at(name).own_pulse_ms(held->front()); own != held->front()) {
      if (auto written = write_pulse_time(writer, relay, *setting, own); !written) return written;
    }
  }
  module.relays.tell(name, [&](Relay& owner) { owner.note_pulse_time_back(module.link.now()); });
  return {};
}

void WritePlan::save_first() {
  writer_.module().rows.need_save();
  waits_for_disk_ = true;
  save_.reset();
}

Progress WritePlan::prepare(std::vector<Change>& changes) {
  for (Change& change : changes) {
    const Point& point = writer_.point_at(change.point);
    if (point.kind != Kind::relay) {
      plan_pulse_time(change);
      plan_raw_write(change);
      continue;
    }
    // Any code but that for off may switch it on.
    const bool on = change.words.empty() || encode_bool(point, false, change.words.front()) != change.words.front();
    // Only a write that closes the relay rests on its pulse time. The module drops it after that, unless it is 0.
    if (const auto setting = on != point.invert ? writer_.layout().pulse_time_of(point) : std::nullopt) {
      if (auto restored = restore_pulse_time(writer_, change.point); !restored) return restored;
      const auto own = writer_.module().session.tracker().registers().words(*setting);
      change.lasts = Millis(own.empty() ? 0 : own.front());
    }
    on ? plan_on(change, std::nullopt) : plan_off(change);
  }
  return await_save();
}

Expected<Change, Setback> WritePlan::prepare_pulse(size_t relay, Millis length) {
  ModuleRelays& relays = writer_.module().relays;
  const Point& point = writer_.point_at(relay);
  const bool by_module = writer_.layout().has_timer(point);
  auto to_set = by_module && !point.pulse_write ? writer_.layout().pulse_time_of(point) : std::nullopt;
  if (to_set) {
    const auto read = writer_.read(*to_set);
    if (!read) return failure(read.error());
    const uint16_t held = read->front();
    const uint16_t own = relays.at(point.name).own_pulse_ms(held);
    if (length == 0ms) length = own != 0 ? Millis(own) : kDefaultPulse;
    if (length.count() != own || held != own) {
      relays.tell(point.name, [&](Relay& owner) { owner.borrow_pulse_time(own); });
    }
    if (length.count() == held) to_set.reset();
  }

  Change change{relay, {encode_bool(point, true, 0)}, by_module ? length : 0ms};
  const Relay::Pulse pulse{by_module ? OffReason::module_pulse : OffReason::gateway_pulse, length};
  // A relay that cannot be read would get an OFF after every pulse that its module has ended already.
  plan_on(change, by_module && point.write_only ? std::nullopt : std::optional(pulse));
  Progress ready = await_save();
  if (ready && to_set) ready = write_pulse_time(writer_, relay, *to_set, static_cast<uint16_t>(length.count()));
  return ready.map([&] { return std::move(change); });
}

void WritePlan::plan_on(Change& change, std::optional<Relay::Pulse> pulse) {
  LinkedModule& module = writer_.module();
  const Point& point = writer_.point_at(change.point);
  const Instant now = module.link.instant();
  const Instant latest{writer_.deadline(), now.wall + (writer_.deadline() - now.steady)};
  module.relays.tell(point.name, [&](Relay& relay) {
    if (relay.plan_on(pulse, came_, latest)) save_.reset();
  });
  waits_for_disk_ = true;
  if (std::ranges::count(ons_, change.point) == 0) ons_.push_back(change.point);
  // A time limit on a relay that can be read begins anew with the first poll after a restart.
  if ((pulse && pulse->reason == OffReason::gateway_pulse) || (point.write_only && point.guards.max_on)) {
    needs_disk_for_ = point.name;
  }
  change.told = [&module, &name = point.name](WriteState state) {
    const TimePoint sent = module.link.client.exchanger().sent_at();
    module.relays.tell(name, [&](Relay& relay) { relay.note_on(state, sent, module.link.instant()); });
    module.relays.note_switched(name);
  };
}

void WritePlan::plan_off(Change& change) {
  change.told = [&module = writer_.module(), &name = writer_.point_at(change.point).name](WriteState state) {
    module.relays.tell(name, [&](Relay& relay) { relay.note_off(state, module.link.instant()); });
    if (state == WriteState::confirmed) module.relays.note_switched(name);
  };
}

/// If a pulse has borrowed the setting, the user's new value is the one to keep once it is there.
void WritePlan::plan_pulse_time(Change& change) {
  ModuleRelays& relays = writer_.module().relays;
  for (const auto& [name, entry] : relays.all()) {
    if (change.words.empty() || !entry.point ||
        writer_.layout().pulse_time_of(writer_.point_at(*entry.point)) != change.point)
      continue;
    // A row from before must not bring an older value back after a crash.
    waits_for_disk_ = true;
    change.told = [&relays, owner = name, value = change.words.front()](WriteState state) {
      relays.tell(owner, [&](Relay& relay) { relay.note_pulse_time(value, state); });
    };
  }
}

void WritePlan::plan_raw_write(Change& change) {
  ModuleSession& session = writer_.module().session;
  if (change.words.empty() || !session.tracker().counter_point_at(change.point)) return;
  if (std::ranges::count(raw_writes_, change.point) == 0) {
    session.tracker().plan_raw_write(change.point, change.words);
    raw_writes_.push_back(change.point);
    session.store_totals(Urgency::soon);
    save_first();
  }
  change.told = [this, &session, point = change.point](WriteState state) {
    std::erase(raw_writes_, point);
    if (has_just_left(state)) session.tracker().note_raw_write(point);
    if (state == WriteState::refused) session.tracker().withdraw_raw_write(point);
    session.store_totals();
  };
}

// An OFF waits for no disk, since a row that is out of date can only repeat it.
Progress WritePlan::await_save() {
  if (!waits_for_disk_) return {};
  if (!save_) save_ = writer_.module().rows.save();
  const TimePoint give_up = save_->asked_at + (needs_disk_for_.empty() ? kLongestSaveWait : kLongestNeededSaveWait);
  if (!save_->on_disk.has_value() && writer_.module().link.now() < give_up) return wait_for({give_up, save_});
  waits_for_disk_ = false;
  if (save_->on_disk == true || needs_disk_for_.empty()) return {};
  return fail_as(
      Outcome::not_saved,
      fmt::format("{} was not switched on: its OFF could not be put on disk, so a restart would leave it on; "
                  "see problems in gateway/info",
                  needs_disk_for_));
}

void WritePlan::clear() {
  LinkedModule& module = writer_.module();
  if (writer_.is_same_module()) {
    for (const size_t point : ons_) module.relays.tell(writer_.point_at(point).name, &Relay::drop_plan);
    for (const size_t point : raw_writes_) module.session.tracker().withdraw_raw_write(point);
    if (!raw_writes_.empty()) {
      module.session.store_totals(Urgency::soon);
      module.rows.need_save();
    }
  }
  ons_.clear();
  raw_writes_.clear();
  save_.reset();
  needs_disk_for_.clear();
}

}  // namespace io2mqtt::polling

#include "device/stored/reconcile.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "util/log.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

using RowChanges = std::vector<RowChange>;
using RelayRows = std::map<std::string, RelayRow>;

bool drop_offs(RelayRow& row, OffReason reason) {
  return std::erase_if(row.offs, [&](const PendingOff& off) { return off.reason == reason; }) > 0;
}

/// Notes that the row is about to be thrown away.
void note_dropped(const std::string& relay, const RelayRow& row, std::string why, RowChanges& changes) {
  if (row.is_empty()) return;
  changes.push_back(
      {RowChange::What::dropped, relay, std::move(why), std::ranges::any_of(row.offs, &PendingOff::needs_gateway)});
}

void erase_empty_rows(ModuleMemory& rows) {
  if (!rows.is_unread) std::erase_if(rows.relays, [](const auto& one) { return one.second.is_empty(); });
}

/// Joins two rows of one relay. Where both have the same thing, such as an OFF for one reason, that of `row` stays.
void join_rows(RelayRow& row, const RelayRow& other) {
  if (row.offs.empty() && !row.doubt_until) {
    row.boot_id = other.boot_id;
  } else if (!other.offs.empty() && row.boot_id != other.boot_id) {
    row.boot_id = 0;
  }
  for (const PendingOff& off : other.offs) {
    if (std::ranges::count(row.offs, off.reason, &PendingOff::reason) == 0) row.offs.push_back(off);
  }
  if (row.boot_id == other.boot_id) row.doubt_until = std::max(row.doubt_until, other.doubt_until);
  if (!row.own_pulse_ms) row.own_pulse_ms = other.own_pulse_ms;
  if (!row.failsafe_done) row.failsafe_done = other.failsafe_done;
}

/// The total goes on from the counter's next reading, whatever that is. True if there was a raw count to forget.
bool forget_raw_count(CounterMemory& counter) {
  const bool had_base = counter.base.has_value();
  counter = {.total = counter.total, .fraction = counter.fraction, .rate = counter.rate, .place = counter.place};
  return had_base;
}

/// Makes the rows those of the device `now`. Raw counts and relays' rows mean nothing on another device. A meter's last
/// reading stays, so that a lower one from the new device is published as a reset.
void follow_device(ModuleMemory& rows, DeviceId now, bool is_same_address, RowChanges& changes) {
  const DeviceId old = std::exchange(rows.device, std::move(now));
  const DeviceId& device = rows.device;
  const bool is_replaced =
      !old.model.empty() && (old.model != device.model || old.serial_number != device.serial_number);
  // Only a serial number can show that the device at another address is the same.
  const bool has_moved = !old.address.empty() && !is_same_address && old.serial_number == 0;
  if (!is_replaced && !has_moved) return;

  bool had_base = false;
  for (auto& [name, counter] : rows.counters) had_base = forget_raw_count(counter) || had_base;
  if (is_replaced) {
    changes.push_back({RowChange::What::started_anew, "",
                       fmt::format("was replaced: it was {} with serial number {}, and is now {} with {}", old.model,
                                   old.serial_number, device.model, device.serial_number)});
  } else if (had_base) {
    changes.push_back({RowChange::What::started_anew, "",
                       "has another address, and no serial number to show that it is the same device"});
  }
  for (const auto& [relay, row] : std::exchange(rows.relays, {})) {
    note_dropped(relay, row, is_replaced ? "another module has taken its place" : "the module has another address now",
                 changes);
  }
}

/// Totals go by name, and stay when their point goes, since it may come back.
void follow_totals(ModuleMemory& rows, const Layout& layout, RowChanges& changes) {
  const auto started_anew = [&](const Point& point) {
    changes.push_back({RowChange::What::started_anew, point.name, "its address or type has changed"});
  };
  for (const Point& point : layout.points) {
    if (const auto row = rows.counters.find(point.name); row != rows.counters.end() && point.kind == Kind::counter) {
      CounterMemory& counter = row->second;
      if (!counts_the_same(counter.place, counter_place(point))) {
        rows.counters.erase(row);
        changes.push_back({RowChange::What::dropped, point.name, "it counts something else now"});
        continue;
      }
      const uint64_t place = std::exchange(counter.place, counter_place(point));
      // Where the place was not stored, only a count that is too wide for the register shows that it has changed.
      const uint64_t highest = ~uint64_t{0} >> (64 - 16 * point.width());
      const bool has_changed = place == 0 ? counter.base > highest : place != counter.place;
      if (has_changed && forget_raw_count(counter) && !point.formula) started_anew(point);
    }
    if (const auto row = rows.meters.find(point.name);
        row != rows.meters.end() && point.kind == Kind::total && row->second.coding != meter_coding(point)) {
      rows.meters.erase(row);
      started_anew(point);
    }
  }
}

/// An alarm with another source is a new one.
void follow_alarms(ModuleMemory& rows, const Layout& layout) {
  std::erase_if(rows.alarms, [&](const auto& row) {
    const Point* point = layout.find(row.first);
    return point == nullptr || !point->formula || formula_hash(*point->formula) != row.second.formula;
  });
}

/// What a guard still owes goes with the guard. A pulse is always finished.
void follow_guards(RelayRow& row, const Point& relay, const Layout& layout, RowChanges& changes) {
  const RelayGuards& guards = relay.guards;
  const auto drop_with = [&](OffReason reason, std::string_view key) {
    if (!drop_offs(row, reason)) return;
    changes.push_back({RowChange::What::dropped, relay.name, fmt::format("it no longer has \"{}\"", key), true});
  };
  if (!guards.off_at_stop) drop_with(OffReason::stop, "off_at_stop");
  if (!guards.max_on) drop_with(OffReason::max_on, "max_on_s");
  if (!guards.failsafe) {
    drop_with(OffReason::failsafe, "failsafe");
    row.failsafe_done.reset();
  }
  if (!layout.pulse_time_of(relay)) row.own_pulse_ms.reset();
  for (PendingOff& off : row.offs) {
    if (off.reason != OffReason::max_on || !guards.max_on || off.length == *guards.max_on) continue;
    off.length = *guards.max_on;
    changes.push_back({RowChange::What::carried_over, relay.name, "its \"max_on_s\" has changed"});
  }
}

/// A cover or a control that is configured again later begins anew, since anything may have happened meanwhile.
void follow_rules(ModuleMemory& rows, const ModuleSpec& spec) {
  std::erase_if(rows.rules, [&](const auto& row) {
    const auto relay = spec.points.find(row.first);
    return !spec.covers.contains(row.first) && (relay == spec.points.end() || !relay->second.control);
  });
}

void follow_relays(ModuleMemory& rows, const Layout& layout, RowChanges& changes) {
  for (auto& [name, row] : std::exchange(rows.relays, {})) {
    const Point* relay = relay_of_row(layout, name, row.place);
    if (relay == nullptr) {
      note_dropped(name, row, "the profile no longer has that relay", changes);
      continue;
    }
    if (relay->name != name && !row.is_empty()) {
      changes.push_back({RowChange::What::carried_over, relay->name, fmt::format("it was called {}", name)});
    }
    row.place = relay_place(*relay);
    follow_guards(row, *relay, layout, changes);
    const auto [kept, is_new] = rows.relays.try_emplace(relay->name, row);
    if (is_new) continue;
    // The row that has the relay's present name is the newer one.
    if (relay->name == name) std::swap(kept->second, row);
    join_rows(kept->second, row);
  }
}

/// Among rows that may have been named by another profile, the one of the same relay.
RelayRows::iterator row_of_same_relay(RelayRows& relays, const std::string& name, const std::string& place) {
  const auto named = relays.find(name);
  if (place.empty() || (named != relays.end() && (named->second.place.empty() || named->second.place == place))) {
    return named;
  }
  return std::ranges::find_if(relays, [&](const auto& one) { return one.second.place == place; });
}

/// Adds a row of a relay that has none. Its name may be taken, and then any other does until the next reconcile(),
/// which goes by its place.
void add_row(RelayRows& relays, std::string name, RelayRow row) {
  while (relays.contains(name)) name += '\'';
  relays.emplace(std::move(name), std::move(row));
}

/// The relay may be commanded under another name from now on, and an OFF that was kept would undo that one day. Only
/// its own pulse time is still worth putting back.
void give_up_relays(ModuleMemory& rows, RowChanges& changes) {
  for (auto& [relay, row] : rows.relays) {
    if (!row.offs.empty()) note_dropped(relay, row, "the module is no longer configured", changes);
    row = {.place = row.place, .own_pulse_ms = row.own_pulse_ms};
  }
  for (auto& [name, row] : rows.rules) row.position.reset();
}

}  // namespace

const Point* relay_of_row(const Profile& profile, const std::string& name, const std::string& place) {
  const Point* named = profile.find(name);
  if (named != nullptr && named->kind != Kind::relay) named = nullptr;
  if (place.empty() || (named != nullptr && relay_place(*named) == place)) return named;

  const Point* at_place = nullptr;
  std::vector<const Point*> in_register;
  for (const Point& point : profile.points) {
    if (point.kind != Kind::relay) continue;
    // One relay may have two names, of which only one can have guards.
    if (relay_place(point) == place && (at_place == nullptr || point.is_guarded())) at_place = &point;
    if (relay_register(point) == place) in_register.push_back(&point);
  }
  if (at_place != nullptr) return at_place;
  // The relay's codes were corrected, or the row is of release 0.2.0, which stored none.
  if (named != nullptr && relay_register(*named) == place.substr(0, place.find('='))) return named;
  return in_register.size() == 1 ? in_register.front() : nullptr;
}

std::vector<RowChange> reconcile(ModuleMemory& rows, const Answering* module) {
  RowChanges changes;
  if (module == nullptr) {
    give_up_relays(rows, changes);
  } else {
    const bool is_same_address = is_address_of(rows.device.address, module->spec);
    follow_device(rows, {device_address(module->spec), module->layout.model, module->serial_number}, is_same_address,
                  changes);
    follow_totals(rows, module->layout, changes);
    follow_alarms(rows, module->layout);
    follow_rules(rows, module->spec);
    follow_relays(rows, module->layout, changes);
  }
  erase_empty_rows(rows);
  return changes;
}

std::vector<RowChange> hand_over(ModuleMemory& former, ModuleMemory& heir, const ModuleSpec& spec) {
  RowChanges changes;
  // If the heir has been running, and nothing is owed, what the former name has left is out of date.
  const auto owes_off = [](const auto& one) { return !one.second.offs.empty(); };
  if (heir.device.model.empty() || !former.rules.empty() || std::ranges::any_of(former.relays, owes_off)) {
    DeviceId device = former.device.model.empty() ? heir.device : former.device;
    device.address = device_address(spec);
    follow_device(heir, std::move(device), is_address_of(heir.device.address, spec), changes);
    for (auto& [name, row] : std::exchange(former.relays, {})) {
      if (const auto own = row_of_same_relay(heir.relays, name, row.place); own != heir.relays.end()) {
        join_rows(row, own->second);
        heir.relays.erase(own);
      }
      add_row(heir.relays, name, std::move(row));
    }
    heir.rules = std::exchange(former.rules, {});
  }
  give_up_relays(former, changes);
  erase_empty_rows(former);
  erase_empty_rows(heir);
  return changes;
}

std::vector<RowChange> merge_unread(ModuleMemory& rows, ModuleMemory from_file) {
  RowChanges changes;
  if (!rows.device.model.empty()) {
    follow_device(from_file, rows.device, may_be_address(from_file.device.address, rows.device.address), changes);
  }
  rows.device = from_file.device;
  std::erase_if(rows.counters, [](const auto& one) { return !one.second.total; });
  rows.counters.merge(from_file.counters);
  rows.meters.merge(from_file.meters);
  rows.alarms.merge(from_file.alarms);
  rows.rules.merge(from_file.rules);
  for (auto& [name, row] : from_file.relays) {
    const auto newer = row_of_same_relay(rows.relays, name, row.place);
    if (newer == rows.relays.end()) {
      add_row(rows.relays, name, std::move(row));
    } else if (row.own_pulse_ms) {
      // What a later pulse took for the relay's own pulse time was the length of the pulse in the file.
      newer->second.own_pulse_ms = row.own_pulse_ms;
    }
  }
  rows.is_unread = false;
  erase_empty_rows(rows);
  return changes;
}

void log_row_changes(const std::string& module, const std::vector<RowChange>& changes) {
  for (const auto& [what, point, why, may_stay_on] : changes) {
    if (may_stay_on) {
      log::error("{}: {} may stay on: its pending OFF is not sent, since {}; look at the relay", module, point, why);
    } else if (point.empty()) {
      log::warning("{} {}; its totals go on", module, why);
    } else if (what == RowChange::What::started_anew) {
      log::warning("{}: {} goes on from its next reading, since {}; check it against the meter's dial", module, point,
                   why);
    } else if (what == RowChange::What::dropped) {
      log::info("{}: what was stored about {} is dropped, since {}", module, point, why);
    } else {
      log::info("{}: what was stored about {} still holds, though {}", module, point, why);
    }
  }
}

}  // namespace device
}  // namespace io2mqtt

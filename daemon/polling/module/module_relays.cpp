#include "polling/module/module_relays.hpp"

#include <algorithm>

#include "device/profile/rule_points.hpp"
#include "device/stored/places.hpp"
#include "device/values/codec.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::polling {

ModuleRelays::ModuleRelays(Module& module, LinkContext& link, ModuleRows& rows, ModuleSession& session,
                           ModulePublisher& publisher)
    : module_(module), link_(link), rows_(rows), session_(session), publisher_(publisher) {
  load();
}

void ModuleRelays::load() {
  const ModuleMemory rows = rows_.recall();
  is_store_unread_ = rows.is_unread;
  const auto former = std::exchange(entries_, {});
  due_ = TimePoint::max();
  for (const auto& [name, row] : rows.relays) entry_for(name, row).has_row = true;
  for (const auto& [name, options] : module_.spec.points) {
    if (guards_of(name).any() || options.has_rules()) entry_for(name);
  }
  for (const auto& [name, cover] : module_.spec.covers) {
    for (const std::string& relay : cover.relays()) entry_for(relay);
  }
  // The rows may have been dropped as those of another device, with a failsafe's OFF that was meant for this one.
  for (const auto& one : former) {
    if (one.second.point || !guards_of(one.first).failsafe) continue;
    tell(one.first, [&](Relay& relay) { relay.take_over_failsafe(one.second.relay); });
  }
  if (listener_ != nullptr) listener_->relay_changed();
  follow_stop_or_removal();
  publish_pending();
}

/// A module that is away may have no layout yet, and its failsafes must act all the same.
RelayGuards ModuleRelays::guards_of(const std::string& name) const {
  if (const auto& layout = session_.layout()) {
    const Point* point = layout->find(name);
    return point == nullptr ? RelayGuards() : point->guards;
  }
  const auto with_covers = module_.spec.covers.empty() ? std::nullopt : std::optional(points_with_covers(module_.spec));
  const auto& points = with_covers ? *with_covers : module_.spec.points;
  const auto options = points.find(name);
  return options == points.end() ? RelayGuards() : options->second.guards;
}

ModuleRelays::Entry& ModuleRelays::entry_for(const std::string& name, const RelayRow& row) {
  if (const auto found = entries_.find(name); found != entries_.end()) return found->second;
  Relay::Rules rules{.guards = guards_of(name), .timeout = session_.target().timeout};
  has_failsafe_ = has_failsafe_ || rules.guards.failsafe;
  RelayRow stored = row;
  const auto index = session_.layout() ? session_.layout()->index_of(name) : std::nullopt;
  if (index) {
    const Point& point = session_.layout()->points[*index];
    rules.inverted = point.invert;
    rules.write_only = point.write_only;
    stored.place = relay_place(point);
  }
  Relay made(std::move(rules), row, link_.instant(), link_.host.boot_id());
  made.note_broker(link_.broker, link_.instant());
  due_ = std::min(due_, made.due());
  return entries_.emplace(name, Entry{std::move(made), index, std::move(stored)}).first->second;
}

void ModuleRelays::tell(const std::string& name, const std::function<void(Relay&)>& news) {
  Entry& entry = entry_for(name);
  const TimePoint was_due = entry.relay.off_due();
  const TimePoint try_was_at = entry.relay.due();
  const std::optional<bool> was_on = entry.relay.level().is_on();
  news(entry.relay);
  if (entry.relay.due() != try_was_at) {
    due_ = TimePoint::max();
    for (const auto& one : entries_) due_ = std::min(due_, one.second.relay.due());
  }

  RelayRow row = entry.relay.row();
  row.place = entry.stored.place;
  const bool has_changed = row != entry.stored;
  if (has_changed) store(name, entry, std::move(row));
  if (has_changed || entry.relay.off_due() != was_due) publish_pending();
  if (listener_ != nullptr && (has_changed || entry.relay.level().is_on() != was_on)) listener_->relay_changed();
  if (const auto off = entry.relay.take_done_off()) {
    report_off(name, *off);
    if (listener_ != nullptr) listener_->off_done(name, off->reason);
  }
}

void ModuleRelays::tell_all(const std::function<void(Relay&)>& news) {
  for (const auto& one : entries_) tell(one.first, news);
}

// After a crash, a row that is out of date would switch off a relay that a newer command has switched on.
void ModuleRelays::store(const std::string& name, Entry& entry, RelayRow row) {
  entry.stored = std::move(row);
  // A row cancels the OFFs in a file that cannot be read yet. An ON that is only planned must not do that.
  entry.has_row =
      entry.has_row || !is_store_unread_ || entry.relay.has_due_off(link_.now()) || entry.stored.own_pulse_ms;
  if (!entry.has_row) return;
  const auto change = [&](ModuleMemory& rows) {
    if (module_.fate == Module::Fate::gone) return;
    if (rows.device.address.empty()) rows.device.address = device_address(module_.spec);
    RelayRow& kept = rows.relays[name];
    // The file may have been read since this module started, and then has the pulse time that is to be put back.
    const auto from_file = is_store_unread_ && !rows.is_unread ? kept.own_pulse_ms : std::nullopt;
    kept = entry.stored;
    if (from_file) kept.own_pulse_ms = from_file;
    if (kept.is_empty() && !rows.is_unread) rows.relays.erase(name);
  };
  rows_.update(change, Urgency::soon);
  rows_.need_save();
}

void ModuleRelays::note_switched(const std::string& name) {
  Entry& entry = entry_for(name);
  entry.has_row = true;
  if (is_store_unread_) store(name, entry, entry.stored);
}

void ModuleRelays::store_held_back_rows() {
  if (!is_store_unread_ || module_.fate == Module::Fate::gone) return;
  const auto add = [this](ModuleMemory& rows) {
    for (const auto& [name, entry] : entries_) {
      if (!rows.is_unread && !entry.stored.is_empty()) rows.relays.try_emplace(name, entry.stored);
    }
  };
  rows_.update(add, Urgency::soon);
}

/// A pulse borrows its relay's pulse-time setting, and the user's own value is what is published meanwhile.
void ModuleRelays::publish_pending() {
  const Layout* layout = session_.layout().get();
  PendingOffs offs;
  std::vector<std::pair<size_t, Value>> own_pulse_times;
  for (const auto& [name, entry] : entries_) {
    if (entry.relay.off_due() != TimePoint::max()) offs.emplace_back(name, entry.relay.off_due());
    const auto& own = entry.relay.borrowed_pulse_ms();
    if (!own || !entry.point) continue;
    if (const auto setting = layout->pulse_time_of(layout->points[*entry.point])) {
      own_pulse_times.emplace_back(*setting, decode(layout->points[*setting], std::span(&*own, 1)));
    }
  }
  publisher_.set_pending_offs(std::move(offs));
  if (layout == nullptr) return;
  const auto changes = session_.tracker().show_settings_as(std::move(own_pulse_times), link_.host.wall_time());
  if (changes.settings && module_.snapshot().settings && publisher_.is_online()) publisher_.publish_changes(changes);
}

void ModuleRelays::note_readings(std::optional<Block> block, TimePoint asked) {
  for (const auto& [name, entry] : entries_) {
    const Tracker& tracker = session_.tracker();
    const bool is_idle = listener_ == nullptr && entry.stored.is_empty() && !entry.relay.guards().any() &&
                         entry.relay.due() == TimePoint::max();
    if (is_idle || !entry.point || !tracker.registers().is_read(*entry.point)) continue;
    const size_t point = *entry.point;
    if (block ? !block->contains(block_of(tracker.layout().points[point])) : !tracker.registers().is_fresh(point)) {
      continue;
    }
    const Value value = tracker.value(point);
    const auto on = is_null(value) ? std::nullopt : std::optional(value == Value(true));
    const Instant now = link_.instant();
    const auto news = [&](Relay& relay) { relay.note_reading(on, asked, now); };
    tell(name, std::cref(news));
  }
}

void ModuleRelays::note_silence() {
  for (auto& one : entries_) one.second.relay.note_silence(link_.now());
}

void ModuleRelays::follow_stop_or_removal() {
  const Module::Fate fate = module_.fate;
  const bool gives_up = fate == Module::Fate::given_up;
  // A link also stops when a reload replaces it. Its modules' successors then go on with the relays.
  if (!gives_up && (!link_.is_stopping || fate == Module::Fate::reconfigured)) return;
  tell_all([&](Relay& relay) { relay.stop(link_.instant(), gives_up); });
}

TimePoint ModuleRelays::off_due() const {
  TimePoint first = TimePoint::max();
  for (const auto& one : entries_) first = std::min(first, one.second.relay.off_due());
  return first;
}

TimePoint ModuleRelays::first_failsafe_due() const {
  TimePoint first = TimePoint::max();
  for (const auto& one : entries_) first = std::min(first, failsafe_due(one.first));
  return first;
}

TimePoint ModuleRelays::failsafe_due(const std::string& name) const {
  const Relay& relay = entries_.at(name).relay;
  TimePoint due = relay.failsafe_due();
  if (due == TimePoint::max() || !relay.is_failsafe_on()) return due;
  if (!publisher_.is_online() || module_.is_leaving() || link_.is_stopping) return TimePoint::max();
  const std::string& group = relay.guards().interlock;
  for (const auto& [other_name, other] : entries_) {
    if (group.empty() || other_name == name || other.relay.guards().interlock != group) continue;
    if (other.relay.has_off(OffReason::failsafe)) return TimePoint::max();
    due = std::max(due, other.relay.doubt_until());
  }
  return due;
}

bool ModuleRelays::has_work(TimePoint now) const {
  return due_ <= now ||
         std::ranges::any_of(entries_, [&](const auto& one) { return one.second.relay.has_due_off(now); });
}

void ModuleRelays::report_off(const std::string& name, const PendingOff& off) {
  const std::string& module = module_.spec.name;
  const OffReason reason = off.reason;
  if (reason == OffReason::module_pulse) {
    log::warning("{}: {} was still on after its pulse, and is switched off", module, name);
  } else if (reason == OffReason::late_on) {
    log::warning("{}: {} is switched off again, since a write that got no answer was carried out late", module, name);
  } else if (module_.fate >= Module::Fate::given_up) {
    log::warning("{}: {} is switched off early, since the module is removed, renamed or moved", module, name);
  } else if (const auto guard = rule_of(reason).guard) {
    report(*guard, name, false);
  } else {
    publisher_.publish_rule_event(name, false, off.by);
  }
}

void ModuleRelays::report(Guard guard, const std::string& name, bool value) {
  const std::string& module = module_.spec.name;
  const RelayGuards& guards = at(name).guards();
  const char* state = value ? "on" : "off";
  switch (guard) {
    case Guard::gateway_pulse: log::info("{}: {} is switched off at the end of its pulse", module, name); break;
    case Guard::off_at_stop: log::info("{}: {} is switched off by its off_at_stop", module, name); break;
    case Guard::max_on:
      log::warning("{}: {} is switched off, since it has been on for its max_on_s of {}", module, name,
                   to_seconds(guards.max_on.value_or(0s)));
      break;
    case Guard::failsafe:
      log::warning("{}: {} is switched {} by its failsafe, since the broker went away", module, name, state);
      break;
    case Guard::interlock:
      log::warning("{}: {} stays {}, since a command would have broken the interlock {}", module, name, state,
                   quote(guards.interlock));
      break;
  }
  ++module_.stats.guard_actions.at(static_cast<size_t>(guard));
  publisher_.publish_event(
      {.time = link_.host.wall_time(), .type = Event::Type::guard, .point = name, .value = value, .guard = guard});
}

void ModuleRelays::warn_of_pending_offs() const {
  for (const auto& [name, entry] : entries_) {
    const Relay& relay = entry.relay;
    if (!relay.needs_gateway()) continue;
    if (relay.is_watched()) {
      log::warning("{}: {} is off, but a write that got no answer may still switch it on; look at the relay",
                   module_.spec.name, name);
    } else if (relay.has_off(OffReason::stop)) {
      log::error(
          "{}: {} may stay on until the gateway runs again, since its OFF could not be done before the gateway "
          "stopped; "
          "look at the relay",
          module_.spec.name, name);
    } else {
      log::warning(R"({}: {} stays on until the gateway runs again, which then sends its pending OFF; with )"
                   R"("off_at_stop" a stop switches it off)",
                   module_.spec.name, name);
    }
  }
}

}  // namespace io2mqtt::polling

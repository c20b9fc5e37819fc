// The part of ModulePoller that keeps the relays' records, and shows them.
#include <algorithm>

#include "device/values/codec.hpp"
#include "polling/module_poller.hpp"
#include "polling/relay_guards.hpp"

namespace io2mqtt::polling {

void ModulePoller::take_over_relay_records(const ModuleMemory& memory) {
  relays_ = load_relay_records(memory, now(), link_.host.boot_id());
  // Only a serial number can show that the device at another address is the same.
  const bool has_moved = serial_number_ == 0 && !are_records_of(memory, module_->spec);
  for (auto& [relay, record] : relays_) {
    if (has_moved) warn_of_dropped_off(name(), relay, std::exchange(record, {}), "the module has another address now");
    // What a guard still owes goes with the guard, when a reload takes that away.
    const auto options = module_->spec.points.find(relay);
    const RelayGuards guards = options == module_->spec.points.end() ? RelayGuards() : options->second.guards;
    if (!guards.max_on) record.limit.reset();
    if (record.limit) record.limit->length = *guards.max_on;
    if (!guards.failsafe) record.failsafe_done.reset();
    if (!guards.failsafe && record.off && record.off->reason == PendingOff::Reason::failsafe) record.off.reset();
  }
  if (std::erase_if(relays_, [](const auto& one) { return one.second.is_empty(); }) > 0) remember(Urgency::soon);
  show_relay_records();
}

/// For a new layout. A record stays with the relay at its address, whatever the profile calls that now.
void ModulePoller::follow_relays() {
  bool changed = false;
  for (auto& [old_name, record] : std::exchange(relays_, {})) {
    const auto is_its_relay = [&name = old_name, &address = record.address](const Point& point) {
      return point.kind == Kind::relay && (address.empty() ? point.name == name : relay_address(point) == address);
    };
    const Point* relay = layout_->find(old_name);
    if (relay == nullptr || !is_its_relay(*relay)) {
      changed = true;
      const auto found = std::ranges::find_if(layout_->points, is_its_relay);
      relay = found == layout_->points.end() ? nullptr : &*found;
    }
    if (relay != nullptr) {
      relays_[relay->name] = std::move(record);
    } else {
      warn_of_dropped_off(name(), old_name, record, "the profile no longer has that relay");
    }
  }
  if (changed) remember_before_writing();
  show_relay_records();
}

RelayRecord ModulePoller::relay_record(const std::string& relay) const {
  const auto found = relays_.find(relay);
  return found == relays_.end() ? RelayRecord() : found->second;
}

void ModulePoller::set_relay_record(const std::string& relay, const RelayRecord& record) {
  if (!record.is_empty()) {
    RelayRecord& kept = relays_[relay] = record;
    if (const Point* point = layout_ ? layout_->find(relay) : nullptr) kept.address = relay_address(*point);
  } else if (relays_.erase(relay) == 0) {
    return;
  }
  remember_before_writing();
  show_relay_records();
}

/// A pulse borrows its relay's pulse-time setting, and the user's own value is what is published meanwhile.
void ModulePoller::show_relay_records() {
  PendingOffs offs;
  std::vector<std::pair<size_t, Value>> own_pulse_times;
  for (const auto& [relay, record] : relays_) {
    if (const PendingOff* off = record.next_off()) offs.emplace_back(relay, off->due());
    const Point* point = tracker_ && record.own_pulse_ms ? layout_->find(relay) : nullptr;
    if (const auto setting = point != nullptr ? layout_->index_of(point->pulse_time) : std::nullopt) {
      own_pulse_times.emplace_back(*setting, decode(layout_->points[*setting], std::span(&*record.own_pulse_ms, 1)));
    }
  }
  ModuleSnapshot snapshot = module_->snapshot();
  if (snapshot.pending_offs || !offs.empty()) {
    snapshot.pending_offs = offs.empty() ? nullptr : std::make_shared<const PendingOffs>(std::move(offs));
    module_->update(std::move(snapshot));
  }
  if (!tracker_) return;
  const Tracker::Changes changes = tracker_->show_settings_as(std::move(own_pulse_times), link_.host.wall_time());
  if (module_->snapshot().settings && is_online()) publish(changes, std::nullopt);
}

/// For the guarded relays in a block that was read alone, or else for those that the last poll read.
void ModulePoller::note_relay_readings(std::optional<Block> block, TimePoint asked) {
  for (const size_t relay : layout_->guarded) {
    if (block ? block->contains(block_of(layout_->points[relay])) : tracker_->registers().is_fresh(relay)) {
      note_relay_reading(*this, relay, asked);
    }
  }
}

}  // namespace io2mqtt::polling

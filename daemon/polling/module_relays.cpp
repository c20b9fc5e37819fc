// The part of ModulePoller that keeps the relays' records, and shows them.
#include "device/codec.hpp"
#include "polling/module_poller.hpp"
#include "polling/relay_guards.hpp"

namespace io2mqtt::polling {

RelayRecord ModulePoller::relay_record(const std::string& relay) const {
  const auto found = relays_.find(relay);
  return found == relays_.end() ? RelayRecord() : found->second;
}

void ModulePoller::set_relay_record(const std::string& relay, const RelayRecord& record) {
  if (!record.is_empty()) {
    relays_[relay] = record;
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

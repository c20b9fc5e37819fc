#include "store/row_cache.hpp"

#include <algorithm>

#include "device/stored/reconcile.hpp"

namespace io2mqtt::store {

ModuleMemory RowCache::recall(const std::string& module) const {
  const auto found = modules_.find(module);
  ModuleMemory rows = found == modules_.end() ? ModuleMemory() : found->second.unpack();
  rows.totals_lost = totals_lost_;
  rows.is_unread = is_unread_;
  return rows;
}

void RowCache::update(const std::string& module, const std::function<void(ModuleMemory&)>& change,
                      Urgency /*urgency*/) {
  ModuleMemory rows = recall(module);
  const uint32_t old_serial_number = rows.device.serial_number;
  change(rows);
  PackedMemory packed(rows);
  const auto found = modules_.find(module);
  if (packed == (found == modules_.end() ? PackedMemory(ModuleMemory()) : found->second)) return;
  modules_.insert_or_assign(found, module, std::move(packed));
  index(module, rows, old_serial_number);
  unsaved_.insert(module);
}

void RowCache::index(const std::string& module, const ModuleMemory& rows, uint32_t old_serial_number) {
  if (const uint32_t serial_number = rows.device.serial_number; serial_number != old_serial_number) {
    by_serial_number_.erase({old_serial_number, module});
    if (serial_number != 0) by_serial_number_.emplace(serial_number, module);
  }
  if (rows.rules.empty() && std::ranges::all_of(rows.relays, [](const auto& one) { return one.second.is_empty(); })) {
    with_relay_rows_.erase(module);
  } else {
    with_relay_rows_.insert(module);
  }
}

std::vector<std::string> RowCache::modules_with_relay_rows() const {
  return {with_relay_rows_.begin(), with_relay_rows_.end()};
}

std::vector<std::string> RowCache::modules_last_seen_as(const std::string& model, uint32_t serial_number) const {
  std::vector<std::string> names;
  for (auto one = by_serial_number_.lower_bound({serial_number, ""});
       one != by_serial_number_.end() && one->first == serial_number; ++one) {
    if (recall(one->second).device.model == model) names.push_back(one->second);
  }
  return names;
}

void RowCache::await_file() {
  is_unread_ = true;
  totals_lost_ = "the store cannot be read";
}

void RowCache::attach(const std::map<std::string, PackedMemory>& file, std::string totals_lost) {
  is_unread_ = false;
  totals_lost_ = std::move(totals_lost);
  mark_all_unsaved();
  for (const std::string& module : std::set(unsaved_)) {
    const auto stored = file.find(module);
    const auto merge = [&](ModuleMemory& rows) {
      log_row_changes(module, merge_unread(rows, stored == file.end() ? ModuleMemory() : stored->second.unpack()));
    };
    update(module, merge, Urgency::soon);
  }
  for (const auto& [module, packed] : file) {
    if (modules_.emplace(module, packed).second) index(module, packed.unpack(), 0);
  }
}

void RowCache::mark_all_unsaved() {
  for (const auto& [module, packed] : modules_) unsaved_.insert(module);
}

std::vector<std::pair<std::string, PackedMemory>> RowCache::take_unsaved() {
  std::vector<std::pair<std::string, PackedMemory>> taken;
  taken.reserve(unsaved_.size());
  for (const std::string& module : std::exchange(unsaved_, {})) taken.emplace_back(module, modules_.at(module));
  return taken;
}

}  // namespace io2mqtt::store

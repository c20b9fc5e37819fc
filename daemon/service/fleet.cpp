#include "service/fleet.hpp"

#include <algorithm>

namespace io2mqtt::service {
namespace {

constexpr size_t kRecentKept = 20;

}  // namespace

void Fleet::put(const ModulePtr& module) {
  const std::scoped_lock lock(mutex_);
  entries_[module->spec.name].module = module;
}

void Fleet::erase(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  entries_.erase(name);
}

ModulePtr Fleet::find(const std::string& name) const {
  const std::scoped_lock lock(mutex_);
  const auto entry = entries_.find(name);
  return entry == entries_.end() ? nullptr : entry->second.module;
}

std::vector<ModulePtr> Fleet::all() const {
  const std::scoped_lock lock(mutex_);
  std::vector<ModulePtr> modules;
  modules.reserve(entries_.size());
  for (const auto& [name, entry] : entries_) modules.push_back(entry.module);
  return modules;
}

size_t Fleet::size() const {
  const std::scoped_lock lock(mutex_);
  return entries_.size();
}

Fleet::Census Fleet::census() const {
  Census census;
  const TimePoint now = Clock::now();
  // On a copy, so that no event waits for the whole fleet.
  for (const ModulePtr& module : all()) {
    const ModuleSnapshot snapshot = module->snapshot();
    if (snapshot.status->availability == Availability::online) ++census.online;
    for (const auto& problems : {overdue_offs(snapshot, now), snapshot.status->problems}) {
      for (const std::string& problem : problems) census.problems.push_back(module->spec.name + ": " + problem);
    }
  }
  return census;
}

void Fleet::note(const std::string& name, Log log, std::string payload) {
  const std::scoped_lock lock(mutex_);
  const auto entry = entries_.find(name);
  if (entry == entries_.end()) return;
  auto& lines = entry->second.logs.at(static_cast<size_t>(log));
  if (lines.size() == kRecentKept) lines.erase(lines.begin());
  lines.push_back(std::move(payload));
}

std::vector<std::string> Fleet::recent(const std::string& name, Log log) const {
  const std::scoped_lock lock(mutex_);
  const auto entry = entries_.find(name);
  return entry == entries_.end() ? std::vector<std::string>() : entry->second.logs.at(static_cast<size_t>(log));
}

void Fleet::sample_trends(TimePoint now) {
  // A module at a time, so that no command waits for the whole fleet.
  for (const ModulePtr& module : all()) {
    const std::scoped_lock lock(mutex_);
    const auto entry = entries_.find(module->spec.name);
    if (entry != entries_.end()) entry->second.trend.add(module->snapshot(), now);
  }
}

Trend Fleet::trend(const std::string& name) const {
  const std::scoped_lock lock(mutex_);
  const auto entry = entries_.find(name);
  return entry == entries_.end() ? Trend() : entry->second.trend;
}

std::vector<std::pair<std::string, std::shared_ptr<const Reading>>> Fleet::take_changed_states() {
  const std::scoped_lock lock(mutex_);
  std::vector<std::pair<std::string, std::shared_ptr<const Reading>>> changed;
  for (auto& [name, entry] : entries_) {
    const auto state = entry.module->snapshot().state;
    const auto before = std::exchange(entry.taken, state);
    if (state && state != before && (!before || state->values != before->values)) changed.emplace_back(name, state);
  }
  return changed;
}

}  // namespace io2mqtt::service

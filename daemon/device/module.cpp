#include "device/module.hpp"

#include <algorithm>

namespace io2mqtt {
inline namespace device {

std::vector<std::string> overdue_offs(const ModuleSnapshot& snapshot, TimePoint now) {
  constexpr Seconds kOverdueAfter = 2s;
  std::vector<std::string> sentences;
  if (!snapshot.pending_offs) return sentences;
  const bool is_online = snapshot.status->availability == Availability::online;
  for (const auto& [relay, due] : *snapshot.pending_offs) {
    if (now < due + kOverdueAfter) continue;
    sentences.push_back(relay + " may still be on: its OFF is overdue, since the module " +
                        (is_online ? "has not carried it out; see the log" : "is offline") +
                        "; the gateway keeps trying, but look at the relay");
  }
  return sentences;
}

void ModuleStats::count_poll(Duration took) {
  const auto bucket = std::lower_bound(kPollTimeBounds.begin(), kPollTimeBounds.end(), took) - kPollTimeBounds.begin();
  // Only the module's link writes these, which saves the cost of an atomic addition.
  const auto add = [](Count& count, uint64_t more) {
    count.store(count.load(std::memory_order_relaxed) + more, std::memory_order_relaxed);
  };
  add(poll_times.at(static_cast<size_t>(bucket)), 1);
  add(poll_microseconds, static_cast<uint64_t>(took / 1us));
  add(polls, 1);
}

Module::Module(ModuleSpec module_spec)
    : spec(std::move(module_spec)),
      snapshot_{std::make_shared<const ModuleStatus>(ModuleStatus{.unit_id = spec.unit_id.value_or(1)}), {}, {}} {}

ModuleSnapshot Module::snapshot() const {
  const std::scoped_lock lock(mutex_);
  return snapshot_;
}

bool Module::is_online() const {
  const std::scoped_lock lock(mutex_);
  return snapshot_.status->availability == Availability::online;
}

void Module::update(ModuleSnapshot snapshot) {
  const std::scoped_lock lock(mutex_);
  std::swap(snapshot_, snapshot);
}

}  // namespace device
}  // namespace io2mqtt

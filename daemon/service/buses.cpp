#include "service/buses.hpp"

#include <algorithm>

namespace io2mqtt::service {
namespace {

const BusConfig* bus_named(const std::string& name, const std::vector<BusConfig>& configs) {
  const auto found =
      std::find_if(configs.begin(), configs.end(), [&](const BusConfig& bus) { return bus.name == name; });
  return found == configs.end() ? nullptr : &*found;
}

}  // namespace

bool Buses::stays(const std::string& name, const std::vector<BusConfig>& configs) const {
  const BusConfig* config = bus_named(name, configs);
  return config != nullptr && entries_.contains(name) && entries_.at(name).port == config->port;
}

link::BusChanges Buses::set(const std::vector<BusConfig>& configs) {
  link::BusChanges changes;
  // All that goes is closed first: another bus may be about to take its port.
  for (auto entry = entries_.begin(); entry != entries_.end();) {
    const std::string name = (entry++)->first;
    if (stays(name, configs)) continue;
    changes.closing.push_back(name);
    if (bus_named(name, configs) == nullptr) publisher_.remove_bus(name);
    std::unique_lock lock(mutex_);
    const auto closing = entries_.extract(name);
    lock.unlock();
  }
  for (const BusConfig& config : configs) {
    if (const auto entry = entries_.find(config.name); entry != entries_.end()) {
      entry->second.bus->set_bridges(config.bridges);
      continue;
    }
    const auto received = [this, name = config.name](std::string bytes) {
      publisher_.bus_received(name, std::move(bytes));
    };
    auto bus = std::make_unique<bridge::Bus>(loop_, config, bridge::Bus::Handlers{received, changed_});
    changes.opening.push_back(bus->shared());
    const std::scoped_lock lock(mutex_);
    entries_[config.name] = {config.port, std::move(bus)};
  }
  publish();
  return changes;
}

void Buses::publish() const {
  for (const auto& [name, entry] : entries_) publisher_.set_bus(entry.bus->status());
}

void Buses::transmit(const std::string& name, const std::string& bytes) {
  const std::scoped_lock lock(mutex_);
  if (const auto entry = entries_.find(name); entry != entries_.end()) entry->second.bus->transmit(bytes);
}

std::vector<BusStatus> Buses::statuses() const {
  const std::scoped_lock lock(mutex_);
  std::vector<BusStatus> statuses;
  statuses.reserve(entries_.size());
  for (const auto& [name, entry] : entries_) statuses.push_back(entry.bus->status());
  return statuses;
}

std::vector<BusFrame> Buses::frames(const std::string& name) const {
  const std::scoped_lock lock(mutex_);
  const auto entry = entries_.find(name);
  return entry == entries_.end() ? std::vector<BusFrame>() : entry->second.bus->frames();
}

}  // namespace io2mqtt::service

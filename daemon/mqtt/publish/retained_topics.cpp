#include "mqtt/publish/retained_topics.hpp"

#include "device/payload.hpp"

namespace io2mqtt::mqtt::publish {
namespace {

/// Its keys are the stems of topics, and its texts their kinds.
constexpr const char* kRetainedSection = "retained";

std::vector<std::string> leaves_of(const std::string& kind) {
  if (kind == "bus") return {"/status"};
  if (kind == "gateway") return {"/availability", "/info"};
  return {"/availability", "/state", "/settings", "/info"};
}

}  // namespace

RetainedTopics::RetainedTopics(Topics topics, KeyValueStore& key_values, Send send)
    : topics_(std::move(topics)), key_values_(key_values), send_(std::move(send)) {
  note_all();
}

void RetainedTopics::note(const std::string& stem, const std::string& kind) {
  stale_.erase(stem);
  if (owned_.emplace(stem, kind).second) key_values_.write_note(kRetainedSection, stem, kind);
}

void RetainedTopics::note_all() {
  note(topics_.gateway(), "gateway");
  for (const auto& [name, entry] : modules_) note(topics_.module(name), "module");
  for (const auto& [name, payload] : buses_) note(topics_.bus(name), "bus");
}

void RetainedTopics::set_topics(Topics topics) {
  topics_ = std::move(topics);
  owned_.clear();
  note_all();
}

void RetainedTopics::set_module(const ModulePtr& module) {
  const std::string& name = module->spec.name;
  Entry& entry = modules_[name];
  entry.module = module;
  entry.seen = module->snapshot().status;
  note(topics_.module(name), "module");
  new_status_.push(name);
}

void RetainedTopics::remove_module(const std::string& name) {
  if (modules_.erase(name) > 0) stale_.insert(owned_.extract(topics_.module(name)));
}

ModulePtr RetainedTopics::module_changed(const std::string& name) {
  const auto found = modules_.find(name);
  if (found == modules_.end()) return nullptr;
  Entry& entry = found->second;
  const auto status = entry.module->snapshot().status;
  // A new status brings an info of some kilobytes, and a whole fleet may have one at once.
  const bool is_new = std::exchange(entry.seen, status) != status;
  (is_new ? new_status_ : new_values_).push(name);
  return is_new ? entry.module : nullptr;
}

std::vector<ModulePtr> RetainedTopics::modules() const {
  std::vector<ModulePtr> modules;
  modules.reserve(modules_.size());
  for (const auto& [name, entry] : modules_) modules.push_back(entry.module);
  return modules;
}

void RetainedTopics::set_bus(const BusStatus& status) {
  std::string payload = bus_json(status);
  std::string& known = buses_[status.name];
  if (known == payload) return;
  known = std::move(payload);
  note(topics_.bus(status.name), "bus");
  new_buses_.push(status.name);
}

void RetainedTopics::remove_bus(const std::string& name) {
  if (buses_.erase(name) > 0) stale_.insert(owned_.extract(topics_.bus(name)));
}

void RetainedTopics::send_all_again() {
  while (!new_values_.empty()) new_values_.pop();
  while (!new_status_.empty()) new_status_.pop();
  for (auto& [name, entry] : modules_) {
    entry.sent = {};
    again_.push(name);
  }
  for (const auto& [name, payload] : buses_) new_buses_.push(name);
  stale_ = key_values_.notes(kRetainedSection);
  std::erase_if(stale_, [this](const auto& noted) { return owned_.contains(noted.first); });
}

bool RetainedTopics::send_live() {
  if (new_values_.empty()) return false;
  send_module(new_values_.pop(), Priority::live);
  return true;
}

bool RetainedTopics::send_bulk() {
  if (!new_buses_.empty()) {
    const auto bus = buses_.find(new_buses_.pop());
    if (bus != buses_.end()) send_({{topics_.bus(bus->first) + "/status", bus->second, 0, true}, Priority::bulk});
  } else if (!new_status_.empty()) {
    send_module(new_status_.pop(), Priority::bulk);
  } else if (!again_.empty()) {
    send_module(again_.pop(), Priority::bulk);
  } else if (!stale_.empty()) {
    clear_next();
  } else {
    return false;
  }
  return true;
}

void RetainedTopics::send_module(const std::string& name, Priority priority) {
  const auto found = modules_.find(name);
  if (found == modules_.end()) return;
  const Module& module = *found->second.module;
  Sent& sent = found->second.sent;
  const ModuleSnapshot latest = module.snapshot();
  const Availability availability = latest.status->availability;
  if (availability == Availability::unknown) return;

  const bool online = availability == Availability::online;
  const auto publish = [&](const char* leaf, std::string payload, int qos) {
    send_({{topics_.module(name) + leaf, std::move(payload), qos, true}, priority});
  };
  const auto publish_availability = [&] {
    if (std::exchange(sent.availability, availability) == availability) return;
    publish("/availability", online ? "online" : "offline", 1);
  };
  const auto publish_reading = [&](const char* leaf, auto ModuleSnapshot::*part) {
    if (!(latest.*part) || std::exchange(sent.snapshot.*part, latest.*part) == latest.*part) return;
    publish(leaf, reading_json(*(latest.*part)), 0);
  };

  // Whoever sees `online` has the values that go with it, and whoever sees anything of an outage has seen `offline`.
  if (!online) publish_availability();
  if (std::exchange(sent.snapshot.status, latest.status) != latest.status) {
    std::string info = info_json(module.spec, *latest.status);
    const size_t hash = std::hash<std::string>{}(info);
    if (std::exchange(sent.info_hash, hash) != hash) publish("/info", std::move(info), 0);
  }
  publish_reading("/settings", &ModuleSnapshot::settings);
  // The last state of an offline module is out of date. It is not sent, because it could fire an automation.
  if (online) publish_reading("/state", &ModuleSnapshot::state);
  publish_availability();
}

void RetainedTopics::clear_next() {
  // An old base topic's gateway/info goes last: it tells a gateway that shares the topic to restore its own.
  auto next = stale_.begin();
  while (next->second == "gateway" && std::next(next) != stale_.end()) ++next;
  const auto stale = stale_.extract(next);
  const std::vector<std::string> leaves = leaves_of(stale.mapped());
  for (const std::string& leaf : leaves) {
    Outgoing message{{stale.key() + leaf, "", 1, true}, Priority::bulk};
    if (leaf == leaves.back()) {
      message.done = [this, stem = stale.key()](bool) {
        if (!owned_.contains(stem)) key_values_.erase_note(kRetainedSection, stem);
      };
    }
    send_(std::move(message));
  }
}

}  // namespace io2mqtt::mqtt::publish

#include "mqtt/publish/retained_topics.hpp"

#include <algorithm>
#include <utility>

#include "device/values/payload.hpp"

namespace io2mqtt::mqtt::publish {
namespace {

/// Its keys are the stems of topics, and its texts their kinds.
constexpr const char* kRetainedSection = "retained";
/// How long a module may take over its first reading before an earlier run's `online` is replaced by `offline`.
constexpr Duration kFirstReadingWait = 1500ms;
/// Home Assistant has unsubscribed from a device's topics this long after its withdrawal.
constexpr Duration kUnsubscribedAfterWithdrawal = 2s;

std::vector<std::string> leaves_of(const std::string& kind) {
  if (kind == "bus") return {"/status"};
  if (kind == "gateway") return {"/availability", "/info"};
  return {"/availability", "/state", "/settings", "/info"};
}

}  // namespace

RetainedTopics::RetainedTopics(Topics topics, KeyValueStore& key_values, Send send)
    : topics_(std::move(topics)),
      key_values_(key_values),
      send_(std::move(send)),
      has_old_topics_(key_values.notes(kRetainedSection).contains(topics_.gateway())) {
  note_all();
}

void RetainedTopics::note(const std::string& stem, const std::string& kind) {
  stale_.erase(stem);
  held_.erase(stem);
  key_values_.write_note(kRetainedSection, stem, kind);
}

void RetainedTopics::note_all() {
  note(topics_.gateway(), "gateway");
  for (const auto& [name, entry] : modules_) note(topics_.module(name), "module");
  for (const auto& [name, payload] : buses_) note(topics_.bus(name), "bus");
}

bool RetainedTopics::is_in_use(const std::string& stem, const std::string& kind) const {
  const std::string name = stem.substr(stem.rfind('/') + 1);
  if (kind == "gateway") return stem == topics_.gateway();
  if (kind == "bus") return buses_.contains(name) && stem == topics_.bus(name);
  return modules_.contains(name) && stem == topics_.module(name);
}

void RetainedTopics::set_topics(Topics topics) {
  topics_ = std::move(topics);
  has_old_topics_ = false;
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
  const auto found = modules_.find(name);
  if (found == modules_.end()) return;
  set_delay(name, found->second, std::nullopt);
  unread_.erase(name);
  modules_.erase(found);
  stale_.emplace(topics_.module(name), "module");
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
  if (known.empty()) note(topics_.bus(status.name), "bus");
  known = std::move(payload);
  new_buses_.push(status.name);
}

void RetainedTopics::remove_bus(const std::string& name) {
  if (buses_.erase(name) > 0) stale_.emplace(topics_.bus(name), "bus");
}

std::vector<std::string> RetainedTopics::bus_names() const {
  std::vector<std::string> names;
  names.reserve(buses_.size());
  for (const auto& [name, payload] : buses_) names.push_back(name);
  return names;
}

void RetainedTopics::send_all_again(TimePoint now) {
  new_values_ = {};
  new_status_ = {};
  delayed_.clear();
  unread_.clear();
  unread_until_ = now + kFirstReadingWait;
  for (auto& [name, entry] : modules_) {
    entry.sent = {};
    entry.delayed_until.reset();
    again_.push(name);
  }
  for (const auto& [name, payload] : buses_) new_buses_.push(name);
  held_.clear();
  stale_ = key_values_.notes(kRetainedSection);
  std::erase_if(stale_, [this](const auto& noted) { return is_in_use(noted.first, noted.second); });
}

Progress RetainedTopics::progress() const {
  if (!has_old_topics_) return again_.empty() ? Progress::complete : Progress::incomplete;
  return again_.empty() && unread_.empty() && stale_.empty() ? Progress::complete : Progress::outdated;
}

void RetainedTopics::hold_clearing(bool held, TimePoint now) {
  if (held) {
    clear_from_ = TimePoint::max();
  } else if (clear_from_ == TimePoint::max()) {
    clear_from_ = now + kUnsubscribedAfterWithdrawal;
  }
}

void RetainedTopics::repeat(bool with_values) {
  for (auto& [name, entry] : modules_) {
    entry.sent.availability = Availability::unknown;
    if (with_values) entry.sent = {.info_hash = entry.sent.info_hash};
    again_.push(name);
  }
}

void RetainedTopics::request(const std::string& name, bool with_status) {
  const auto found = modules_.find(name);
  if (found == modules_.end()) return;
  Sent& sent = found->second.sent;
  sent.state_time = TimePoint::min();
  if (!with_status) return;
  sent = {.snapshot = {nullptr, sent.snapshot.state, sent.snapshot.settings}};
  new_status_.push(name);
}

void RetainedTopics::release(const std::string& name) {
  const auto found = modules_.find(name);
  if (found == modules_.end()) return;
  Entry& entry = found->second;
  if (entry.module->snapshot().state == entry.sent.snapshot.state) return;
  entry.sent.state_time = TimePoint::min();
  new_values_.push(name);
}

void RetainedTopics::release_all() {
  for (auto& [name, entry] : modules_) {
    if (entry.module->spec.timing.min_interval > 0ms) release(name);
  }
}

void RetainedTopics::set_delay(const std::string& name, Entry& entry, std::optional<TimePoint> until) {
  if (entry.delayed_until == until) return;
  if (entry.delayed_until) delayed_.erase({*entry.delayed_until, name});
  if (until) delayed_.emplace(*until, name);
  entry.delayed_until = until;
}

TimePoint RetainedTopics::live_due() const { return delayed_.empty() ? TimePoint::max() : delayed_.begin()->first; }

TimePoint RetainedTopics::bulk_due() const {
  return std::min(unread_due(), held_.empty() ? TimePoint::max() : clear_from_);
}

TimePoint RetainedTopics::unread_due() const {
  return has_old_topics_ && !unread_.empty() ? unread_until_ : TimePoint::max();
}

bool RetainedTopics::send_live(TimePoint now) {
  while (now >= live_due()) {
    const std::string name = delayed_.begin()->second;
    set_delay(name, modules_.at(name), std::nullopt);
    new_values_.push(name);
  }
  if (new_values_.empty()) return false;
  send_module(new_values_.pop(), Priority::live, now);
  return true;
}

bool RetainedTopics::send_bulk(TimePoint now) {
  // The two queues take turns, so that modules which keep changing their status cannot hold up the gateway's `online`.
  again_first_ = !again_first_;
  if (!new_buses_.empty()) {
    const auto bus = buses_.find(new_buses_.pop());
    if (bus != buses_.end()) send_({{topics_.bus(bus->first) + "/status", bus->second, 0, true}, Priority::bulk});
  } else if (!again_.empty() && (again_first_ || new_status_.empty())) {
    const std::string name = again_.pop();
    send_module(name, Priority::bulk, now);
    const auto found = modules_.find(name);
    if (found != modules_.end() && found->second.sent.availability == Availability::unknown) unread_.insert(name);
  } else if (!new_status_.empty()) {
    send_module(new_status_.pop(), Priority::bulk, now);
  } else if (!stale_.empty() || (!held_.empty() && now >= clear_from_)) {
    clear_next(now);
  } else if (now >= unread_due()) {
    mark_next_unread(now);
  } else {
    return false;
  }
  return true;
}

void RetainedTopics::mark_next_unread(TimePoint now) {
  const std::string name = std::move(unread_.extract(unread_.begin()).value());
  send_module(name, Priority::bulk, now);
  Entry& entry = modules_.at(name);
  if (entry.sent.availability == Availability::unknown) {
    send_availability(name, entry, Availability::offline, Priority::bulk);
  }
}

void RetainedTopics::send_now(const std::string& name, TimePoint now) {
  const auto found = modules_.find(name);
  if (found == modules_.end()) return;
  Sent& sent = found->second.sent;
  const TimePoint last = std::exchange(sent.state_time, TimePoint::min());
  send_module(name, Priority::live, now);
  sent.state_time = std::max(sent.state_time, last);
}

void RetainedTopics::send_availability(const std::string& name, Entry& entry, Availability availability,
                                       Priority priority) {
  if (std::exchange(entry.sent.availability, availability) == availability) return;
  unread_.erase(name);
  const char* payload = availability == Availability::online ? "online" : "offline";
  send_({{topics_.module(name) + "/availability", payload, 1, true}, priority});
}

void RetainedTopics::send_module(const std::string& name, Priority priority, TimePoint now) {
  const auto found = modules_.find(name);
  if (found == modules_.end()) return;
  Entry& entry = found->second;
  const Module& module = *entry.module;
  Sent& sent = entry.sent;
  const ModuleSnapshot latest = module.snapshot();
  const Availability availability = latest.status->availability;
  if (availability == Availability::unknown) return;

  const auto send_leaf = [&](const char* leaf, std::string payload) {
    send_({{topics_.module(name) + leaf, std::move(payload), 0, true}, priority});
  };
  const auto send_reading = [&](const char* leaf, auto ModuleSnapshot::*part) {
    if (!(latest.*part) || std::exchange(sent.snapshot.*part, latest.*part) == latest.*part) return false;
    send_leaf(leaf, reading_json(*(latest.*part)));
    return true;
  };

  // Whoever sees `online` has the values that go with it, and whoever sees anything of an outage has seen `offline`.
  const bool online = availability == Availability::online;
  if (!online) {
    // A change that waited for `min_interval_ms` goes now, or it would never be published.
    if (entry.delayed_until) send_reading("/state", &ModuleSnapshot::state);
    set_delay(name, entry, std::nullopt);
    send_availability(name, entry, availability, priority);
  }
  if (std::exchange(sent.snapshot.status, latest.status) != latest.status) {
    std::string info = info_json(module.spec, *latest.status);
    const size_t hash = std::hash<std::string>{}(info);
    if (std::exchange(sent.info_hash, hash) != hash) send_leaf("/info", std::move(info));
  }
  send_reading("/settings", &ModuleSnapshot::settings);
  // The last state of an offline module is out of date. It is not sent, because it could fire an automation.
  if (!online) return;
  const TimePoint earliest = sent.state_time + module.spec.timing.min_interval;
  const bool waits =
      now < earliest && sent.availability != Availability::offline && latest.state != sent.snapshot.state;
  set_delay(name, entry, waits ? std::optional(earliest) : std::nullopt);
  if (!waits && send_reading("/state", &ModuleSnapshot::state)) sent.state_time = now;
  send_availability(name, entry, availability, priority);
}

void RetainedTopics::clear_next(TimePoint now) {
  const bool was_held = stale_.empty();
  auto& stems = was_held ? held_ : stale_;
  // An old base topic's gateway/info goes last: it tells a gateway that shares the topic to restore its own.
  auto next = stems.begin();
  while (next->second == "gateway" && std::next(next) != stems.end()) ++next;
  auto stale = stems.extract(next);
  std::vector<std::string> leaves = leaves_of(stale.mapped());
  if (now < clear_from_ && stale.mapped() != "bus") {
    send_({{stale.key() + leaves.front(), "", 1, true}, Priority::bulk});
    held_.insert(std::move(stale));
    return;
  }
  if (was_held) leaves.erase(leaves.begin());
  for (const std::string& leaf : leaves) {
    Outgoing message{{stale.key() + leaf, "", 1, true}, Priority::bulk};
    if (leaf == leaves.back()) {
      message.done = [this, stem = stale.key(), kind = stale.mapped()](bool) {
        if (!is_in_use(stem, kind)) key_values_.erase_note(kRetainedSection, stem);
      };
    }
    send_(std::move(message));
  }
}

}  // namespace io2mqtt::mqtt::publish

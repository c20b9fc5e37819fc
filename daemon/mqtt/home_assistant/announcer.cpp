#include "mqtt/home_assistant/announcer.hpp"

#include <algorithm>
#include <functional>
#include <map>
#include <set>

#include "mqtt/home_assistant/announced_components.hpp"
#include "mqtt/home_assistant/discovery.hpp"
#include "mqtt/home_assistant/pacer.hpp"
#include "util/text.hpp"

namespace io2mqtt::mqtt::home_assistant {
namespace {

// Home Assistant skips components when a message reaches it while it still works on the last one for that device.
constexpr Duration kDiscoveryGap = 3s;
// A module's first answer brings its serial number. Waiting for that spares a second message.
constexpr Duration kFirstContactWait = 3s;
constexpr size_t kBirthSpreadMs = 1000;
// The wait before a cleared topic is filled again doubles up to this, in case something clears it each time.
constexpr Duration kLongestRestoreWait = 10min;

}  // namespace

struct Announcer::State {
  /// A discovery topic that is wanted, or that has yet to be cleared.
  struct Device {
    enum class Role : uint8_t { unwanted, gateway, module };

    Role role = Role::unwanted;
    DeviceDescription description;
    bool tried = true;  ///< The first try to reach the module has ended.
    TimePoint not_before;
    TimePoint restored_at;  ///< When it was, or will be, announced again because its topic was cleared.
    Duration restore_wait{};
    bool is_outdated = true;  ///< Since its last message, it has changed or Home Assistant has asked for it.
    uint64_t held_in = 0;     ///< The last session in which the broker was known to have its costly message, or 0.
  };

  /// A message that the broker has not acknowledged.
  struct Sent {
    Keys keys;
    bool withdraws = false;
    bool removes = false;
    unsigned count = 0;  ///< Above 1, an acknowledgement is for an earlier message and changes nothing.
  };

  State(HomeAssistantConfig settings, std::string base, KeyValueStore& key_values)
      : config(std::move(settings)), base_topic(std::move(base)), announced(key_values) {
    for (const auto& topic : announced.topics()) devices[topic];
    if (config.enabled) devices[topic_for(kGatewayName)].role = Device::Role::gateway;
  }

  std::string topic_for(const std::string& name) const {
    return discovery_topic(config.prefix, device_id(base_topic, name));
  }

  void schedule(const std::string& topic, const Device& device) {
    if (!session_began || (device.role == Device::Role::module && !device.description.layout)) return;
    const TimePoint ready = device.tried ? clock : *session_began + kFirstContactWait;
    pacer.want(topic, std::max({clock, ready, device.not_before}));
    if (device.role == Device::Role::unwanted) withdrawing.insert(topic);
  }

  void restore(const std::string& topic) {
    const auto found = devices.find(topic);
    if (found == devices.end() || found->second.role == Device::Role::unwanted) return;
    Device& device = found->second;
    device.is_outdated = true;
    // Deleting a device clears its topic once for each entity, and one announcement answers them all.
    if (clock >= device.restored_at) {
      const bool again = device.restore_wait > 0s && clock < device.restored_at + kLongestRestoreWait;
      device.restore_wait = again ? std::min(2 * device.restore_wait, kLongestRestoreWait) : kDiscoveryGap;
      device.restored_at = clock + device.restore_wait;
    }
    pacer.want(topic, std::max(device.restored_at, device.not_before));
  }

  /// Withdrawals go first, to free their entity ids, and the gateway goes before the modules that refer to it.
  void schedule_all() {
    for (const auto role : {Device::Role::unwanted, Device::Role::gateway, Device::Role::module}) {
      for (const auto& [topic, device] : devices) {
        if (device.role == role) schedule(topic, device);
      }
    }
  }

  /// Nothing for a module whose model is not known: it keeps what it has.
  std::optional<Discovery> render(const std::string& topic, const Device& device) const {
    if (device.role == Device::Role::unwanted) return Discovery{.removes = true};
    if (device.role == Device::Role::gateway) {
      return gateway_discovery(base_topic, config.language, announced.keys(topic));
    }
    if (!device.description.layout) return std::nullopt;
    return module_discovery(base_topic, config.language, device.description, announced.keys(topic));
  }

  Message send(const std::string& topic, Device& device, Discovery discovery) {
    // The message may arrive although its acknowledgement does not, so additions are noted now and removals then.
    Keys possible = announced.keys(topic);
    possible.insert(discovery.keys.begin(), discovery.keys.end());
    announced.record(topic, possible);

    Sent& sent = unacknowledged[topic];
    sent = {discovery.removes ? std::move(discovery.keys) : Keys(), discovery.payload.empty(), discovery.removes,
            sent.count + 1};
    device.not_before = clock + kDiscoveryGap;
    device.is_outdated = discovery.removes;
    device.held_in = 0;
    pacer.sent(topic, discovery.payload.size(), clock);
    return {topic, std::move(discovery.payload), 1, true};
  }

  const HomeAssistantConfig config;
  const std::string base_topic;
  AnnouncedComponents announced;
  Pacer pacer;
  std::map<std::string, Device> devices;
  std::map<std::string, Sent> unacknowledged;
  std::set<std::string> withdrawing;  ///< The topics whose withdrawal the broker has not answered.
  std::optional<TimePoint> session_began;
  uint64_t session = 0;  ///< Counts from 1.
  TimePoint clock;       ///< The latest time that a caller gave.
  /// Home Assistant said that it stopped. It would miss a removal, and keep the entities for ever.
  bool home_assistant_offline = false;
};

Announcer::Announcer(HomeAssistantConfig config, std::string base_topic, KeyValueStore& key_values)
    : state_(std::make_unique<State>(std::move(config), std::move(base_topic), key_values)) {}

Announcer::~Announcer() = default;

void Announcer::set_module(const ModulePtr& module) {
  if (!state_->config.enabled) return;
  const auto status = module->snapshot().status;
  const std::string topic = state_->topic_for(module->spec.name);
  State::Device& device = state_->devices[topic];
  state_->withdrawing.erase(topic);

  DeviceDescription description = device.description;
  description.name = module->spec.name;
  if (status->layout) {
    if (!description.layout || (description.layout != status->layout && *description.layout != *status->layout)) {
      description.layout = status->layout;
    }
    description.options = module->spec.points;
  }
  if (status->identity) {
    description.serial_number = status->identity->serial_number;
    description.firmware = status->identity->firmware;
  }
  const bool changed = device.role != State::Device::Role::module || description != device.description;
  const bool was_waiting = !device.tried && device.not_before == TimePoint();
  device.role = State::Device::Role::module;
  device.description = std::move(description);
  device.tried = status->availability != Availability::unknown;
  device.is_outdated = device.is_outdated || changed;
  if (changed || was_waiting) state_->schedule(topic, device);
}

void Announcer::remove_module(const std::string& name) {
  const auto found = state_->devices.find(state_->topic_for(name));
  if (found == state_->devices.end()) return;
  if (state_->announced.has(found->first)) {
    found->second = {.not_before = found->second.not_before};
    state_->schedule(found->first, found->second);
  } else {
    state_->devices.erase(found);
  }
}

void Announcer::connected(TimePoint now) {
  state_->clock = now;
  state_->session_began = now;
  ++state_->session;
  state_->home_assistant_offline = false;
  state_->unacknowledged.clear();
  state_->pacer.reset();
  state_->schedule_all();
}

std::vector<std::string> Announcer::broker_kept_messages() {
  std::vector<std::string> topics;
  for (auto& [topic, device] : state_->devices) {
    // A session in between that did not confirm the message may have met a broker that had lost it.
    if (device.held_in == 0 || device.held_in + 1 != state_->session) continue;
    device.held_in = state_->session;
    topics.push_back(topic);
  }
  return topics;
}

std::vector<std::string> Announcer::subscriptions() const {
  if (!state_->config.enabled) return {};
  return {state_->config.status_topic};
}

void Announcer::received(const Message& message, TimePoint now) {
  // A retained message is ignored, because all that the broker may lack is sent on connecting anyway.
  if (message.retained) return;
  state_->clock = now;
  if (message.payload.empty()) state_->restore(message.topic);
  if (message.topic != state_->config.status_topic) return;
  const std::string_view status = trim(message.payload);
  if (status == "offline") state_->home_assistant_offline = true;
  if (status != "online") return;
  state_->home_assistant_offline = false;
  // Gateways on one broker all hear the birth at once; each waits a time of its own.
  state_->pacer.pause_until(now + Millis(std::hash<std::string>()(state_->base_topic) % kBirthSpreadMs));
  for (auto& entry : state_->devices) entry.second.is_outdated = true;
  state_->schedule_all();
}

std::optional<Message> Announcer::next(TimePoint now) {
  state_->clock = now;
  while (const auto topic = state_->pacer.take(now)) {
    const auto found = state_->devices.find(*topic);
    if (found == state_->devices.end()) continue;
    if (!found->second.is_outdated && found->second.held_in == state_->session) continue;
    auto discovery = state_->render(*topic, found->second);
    if (!discovery) continue;
    if (!discovery->removes || !state_->home_assistant_offline)
      return state_->send(*topic, found->second, std::move(*discovery));
    // Home Assistant's birth message makes it due again. The loop ends, so that one call renders at most one message.
    break;
  }
  return std::nullopt;
}

void Announcer::delivered(const std::string& topic, bool costly) {
  state_->pacer.delivered(topic);
  const auto waiting = state_->unacknowledged.find(topic);
  if (waiting == state_->unacknowledged.end() || --waiting->second.count > 0) return;
  const State::Sent sent = std::move(state_->unacknowledged.extract(waiting).mapped());
  const auto found = state_->devices.find(topic);
  if (found == state_->devices.end()) return;
  if (costly) found->second.held_in = state_->session;
  if (!sent.removes) return;
  if (sent.withdraws) {
    state_->announced.forget(topic);
    state_->withdrawing.erase(topic);
    if (found->second.role == State::Device::Role::unwanted) state_->devices.erase(found);
  } else {
    state_->announced.record(topic, sent.keys);
    state_->schedule(topic, found->second);
  }
}

void Announcer::refused(const std::string& topic) { state_->withdrawing.erase(topic); }

bool Announcer::is_withdrawing() const { return !state_->withdrawing.empty() && !state_->home_assistant_offline; }

TimePoint Announcer::due() const { return state_->pacer.due(); }

}  // namespace io2mqtt::mqtt::home_assistant

#include "mqtt/client/publisher.hpp"

#include <pthread.h>

#include <thread>

#include "mqtt/client/mailbox.hpp"
#include "mqtt/client/publish_loop.hpp"
#include "util/heartbeat.hpp"

namespace io2mqtt::mqtt::client {

struct Publisher::State {
  std::shared_ptr<Mailbox> mailbox = std::make_shared<Mailbox>();
  std::optional<PublishLoop> loop;
  Heartbeat heartbeat;
  std::jthread thread;
};

Publisher::Publisher(const MqttConfig& mqtt, const HomeAssistantConfig& home_assistant, std::string instance,
                     Outbox& outbox, KeyValueStore& key_values, Handlers handlers)
    : state_(std::make_unique<State>()) {
  state_->loop.emplace(mqtt, home_assistant, std::move(instance), outbox, key_values, std::move(handlers),
                       state_->mailbox);
}

Publisher::~Publisher() { stop(Clock::now()); }

void Publisher::start() {
  state_->thread = std::jthread([&state = *state_] {
    pthread_setname_np(pthread_self(), "mqtt");
    state.loop->run(state.heartbeat);
    state.mailbox->set_finished();
  });
}

void Publisher::reconfigure(const MqttConfig& mqtt, const HomeAssistantConfig& home_assistant) {
  state_->mailbox->post([&](Updates& updates) { updates.settings.emplace(mqtt, home_assistant); });
}

bool Publisher::stop(TimePoint deadline) {
  if (!state_->thread.joinable()) return true;
  if (!state_->mailbox->stop(deadline)) return false;
  state_->thread.join();
  return true;
}

void Publisher::add_module(const ModulePtr& module) {
  state_->mailbox->post([&](Updates& updates) { updates.modules[module->spec.name] = module; });
}

void Publisher::remove_module(const std::string& name) {
  state_->mailbox->post([&](Updates& updates) { updates.modules[name] = nullptr; });
}

void Publisher::module_changed(const Module& module) {
  state_->mailbox->post([&](Updates& updates) {
    updates.changed.insert(module.spec.name);
    updates.outbox_ready = true;
  });
}

void Publisher::command_ended(const std::string& module) {
  state_->mailbox->post([&](Updates& updates) { updates.commanded.insert(module); });
}

void Publisher::set_bus(const BusStatus& status) {
  state_->mailbox->post([&](Updates& updates) { updates.buses[status.name] = status; });
}

void Publisher::remove_bus(const std::string& name) {
  state_->mailbox->post([&](Updates& updates) { updates.buses[name].reset(); });
}

void Publisher::bus_received(const std::string& name, std::string bytes) {
  state_->mailbox->push_bus_bytes({name, std::move(bytes)});
}

void Publisher::outbox_ready() {
  state_->mailbox->post([](Updates& updates) { updates.outbox_ready = true; });
}

BrokerStatus Publisher::status() const { return state_->mailbox->status(); }

bool Publisher::stalled(TimePoint now) const { return state_->heartbeat.stalled(now); }

}  // namespace io2mqtt::mqtt::client

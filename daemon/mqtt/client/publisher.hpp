#pragma once

#include <functional>
#include <memory>
#include <string>

#include "config/config.hpp"
#include "device/commands/command.hpp"
#include "device/module.hpp"
#include "device/overview.hpp"
#include "device/stored/outbox.hpp"

namespace io2mqtt::mqtt::client {

/// The MQTT side of the gateway: one thread that owns the session. Any thread may call, the event loop too, and only
/// stop() waits.
class Publisher {
 public:
  /// Called with no lock of the publisher's held, and never after stop().
  struct Handlers {
    std::function<void(IncomingCommand)> command;
    std::function<void(const std::string& module)> get;
    std::function<void(const std::string& bus, std::string bytes)> bus_tx;
    /// For `gateway/info`.
    std::function<Overview()> overview;
    /// A session began or ended, or a try to connect has failed.
    std::function<void(bool connected)> session_changed = [](bool) {};
  };

  Publisher(const MqttConfig& mqtt, const HomeAssistantConfig& home_assistant, std::string instance, Outbox& outbox,
            KeyValueStore& key_values, Handlers handlers);
  ~Publisher();

  /// Begins to connect. Modules and buses of earlier runs that were not added by now have their topics cleared.
  void start();
  /// Keeps the session unless the MQTT settings changed.
  void reconfigure(const MqttConfig& mqtt, const HomeAssistantConfig& home_assistant);
  /// Sends what is waiting and `offline`, and disconnects. False if it was not over by the deadline.
  bool stop(TimePoint deadline);

  /// Replaces a module of the same name.
  void add_module(const ModulePtr& module);
  /// Clears its retained topics and its discovery.
  void remove_module(const std::string& name);
  /// Its snapshot has changed, or it has put events into the outbox.
  void module_changed(const Module& module);
  /// A command that did not come through the broker has ended, so its state does not wait for `min_interval_ms`.
  void command_ended(const std::string& module);

  /// Adds the bus if it is new. A status equal to the last is not sent again.
  void set_bus(const BusStatus& status);
  void remove_bus(const std::string& name);
  void bus_received(const std::string& name, std::string bytes);

  void outbox_ready();

  BrokerStatus status() const;
  bool stalled(TimePoint now) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace io2mqtt::mqtt::client

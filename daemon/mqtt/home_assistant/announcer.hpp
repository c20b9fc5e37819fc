#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "device/module.hpp"
#include "device/stored/outbox.hpp"
#include "mqtt/message.hpp"

namespace io2mqtt::mqtt::home_assistant {

/// Decides which discovery messages are due, and at what pace. It does no I/O; the publisher's thread calls it.
/// When the settings or the base topic change, a new Announcer withdraws what the old one announced, also when
/// discovery is now switched off.
class Announcer {
 public:
  Announcer(HomeAssistantConfig config, std::string base_topic, KeyValueStore& key_values);
  ~Announcer();

  /// The module was added or replaced, or has a new status.
  void set_module(const ModulePtr& module);
  void remove_module(const std::string& name);

  /// All is due again. What an earlier run announced, and was not set by the first call, is withdrawn.
  void connected(TimePoint now);
  /// The broker of the session before still has its retained messages, so the costly ones are not sent again.
  /// Returns their topics.
  std::vector<std::string> broker_kept_messages();
  /// The topic filters to subscribe to. What arrives on them goes to received().
  std::vector<std::string> subscriptions() const;
  /// Also takes what arrives on discovery topics. Home Assistant clears a device's topic when the user deletes one of
  /// its entities, and the device is then announced again.
  void received(const Message& message, TimePoint now);

  /// The next message, if one is due. Asked while connected, when nothing more urgent waits.
  std::optional<Message> next(TimePoint now);
  /// The broker has acknowledged a message that next() gave with QoS 1. It was `costly` if the line is slow or metered.
  void delivered(const std::string& topic, bool costly = false);
  /// The broker has refused it for good.
  void refused(const std::string& topic);
  /// Whether a running Home Assistant may still have a device that is to go. Until it has gone, clearing the device's
  /// state would log an error there for each entity.
  bool is_withdrawing() const;
  /// When next() may have more; TimePoint::max() if nothing waits.
  TimePoint due() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace io2mqtt::mqtt::home_assistant

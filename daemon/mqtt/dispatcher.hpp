#pragma once

#include <memory>
#include <optional>
#include <string>

#include "mqtt/home_assistant/announcer.hpp"
#include "mqtt/mailbox.hpp"
#include "mqtt/presence.hpp"
#include "mqtt/publisher.hpp"
#include "mqtt/retained.hpp"
#include "mqtt/session.hpp"
#include "util/heartbeat.hpp"

namespace io2mqtt::broker {

/// The publisher's thread: it takes in the news, and decides what goes to the broker next.
class Dispatcher {
 public:
  Dispatcher(MqttConfig mqtt, HomeAssistantConfig home_assistant, std::string instance, Outbox& outbox,
             KeyValueStore& key_values, Publisher::Handlers handlers, std::shared_ptr<Mailbox> mailbox);

  /// Returns after Mailbox::stop().
  void run(Heartbeat& heartbeat);

 private:
  void open_session();
  void close_session(TimePoint deadline);
  void make_announcer();
  void take_in(News news);
  void apply(MqttConfig mqtt, HomeAssistantConfig home_assistant);
  void advance();
  void show_status();
  TimePoint rest();

  /// False if no kind of message had both something to send and room for it.
  bool send_round();
  bool send_reply();
  bool send_bus_bytes();
  bool send_messages();
  bool send_discovery();

  MqttConfig mqtt_;
  HomeAssistantConfig home_assistant_;
  const std::string instance_;
  Outbox& outbox_;
  KeyValueStore& key_values_;
  const Publisher::Handlers handlers_;
  const std::shared_ptr<Mailbox> mailbox_;
  const Send send_;

  Topics topics_;
  BrokerStatus status_;
  Retained retained_;
  std::optional<Presence> presence_;
  std::optional<Announcer> announcer_;
  std::optional<Session> session_;
  size_t live_turn_ = 0;
  size_t bulk_turn_ = 0;
  bool outbox_ready_ = false;
  std::optional<std::pair<MqttConfig, HomeAssistantConfig>> new_settings_;
  std::optional<TimePoint> stop_by_;
};

}  // namespace io2mqtt::broker

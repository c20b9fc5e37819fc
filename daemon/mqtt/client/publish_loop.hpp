#pragma once

#include <memory>
#include <optional>
#include <string>

#include "mqtt/client/broker_session.hpp"
#include "mqtt/client/mailbox.hpp"
#include "mqtt/client/publisher.hpp"
#include "mqtt/home_assistant/announcer.hpp"
#include "mqtt/publish/dot_check.hpp"
#include "mqtt/publish/gateway_topics.hpp"
#include "mqtt/publish/retained_topics.hpp"
#include "util/heartbeat.hpp"

namespace io2mqtt::mqtt::client {

/// The publisher's thread: it applies the other threads' updates, and decides what goes to the broker next.
class PublishLoop {
 public:
  PublishLoop(MqttConfig mqtt, HomeAssistantConfig home_assistant, std::string instance, Outbox& outbox,
              KeyValueStore& key_values, Publisher::Handlers handlers, std::shared_ptr<Mailbox> mailbox);

  /// Returns after Mailbox::stop().
  void run(Heartbeat& heartbeat);

 private:
  void open_session();
  void close_session(TimePoint deadline);
  void make_announcer();
  void apply_updates(Updates updates);
  void apply(MqttConfig mqtt, HomeAssistantConfig home_assistant);
  void take_message(const Message& message, TimePoint now);
  void update_filters();
  void advance();
  /// The timers and checks of a session that is up.
  void attend(TimePoint now);
  void share_status();
  TimePoint prepare_wait();

  /// False if no kind of message had both something to send and room for it.
  bool send_round();
  bool send_reply(TimePoint now);
  bool send_bus_bytes();
  bool send_messages(TimePoint now);
  bool may_send_discovery() const;
  bool send_discovery();
  void keep_discovery();
  void follow_discovery(const std::string& topic);

  MqttConfig mqtt_;
  HomeAssistantConfig home_assistant_;
  const std::string instance_;
  Outbox& outbox_;
  KeyValueStore& key_values_;
  const Publisher::Handlers handlers_;
  const std::shared_ptr<Mailbox> mailbox_;
  const publish::Send send_;

  publish::Topics topics_;
  BrokerStatus status_;
  publish::RetainedTopics retained_;
  std::optional<publish::GatewayTopics> gateway_topics_;
  std::optional<home_assistant::Announcer> announcer_;
  std::optional<publish::DotCheck> dot_check_;
  std::optional<BrokerSession> session_;
  size_t live_turn_ = 0;
  size_t bulk_turn_ = 0;
  bool outbox_ready_ = false;
  bool filters_outdated_ = false;
  std::string last_url_;          ///< Of the last session that began.
  bool is_same_broker_ = false;   ///< As in the session before. It is cleared once that has been acted on.
  bool broker_retained_ = false;  ///< In this session, the broker has sent a retained message of the gateway.
  /// Only with a broker that retains nothing: when availability is next sent again, and when values are too.
  TimePoint repeat_at_ = TimePoint::max();
  TimePoint repeat_values_at_ = TimePoint::max();
  std::optional<std::pair<MqttConfig, HomeAssistantConfig>> new_settings_;
  std::optional<TimePoint> stop_by_;
};

}  // namespace io2mqtt::mqtt::client

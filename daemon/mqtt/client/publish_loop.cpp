#include "mqtt/client/publish_loop.hpp"

#include <algorithm>

#include "device/payload.hpp"
#include "mqtt/client/client_id.hpp"
#include "mqtt/client/inbound_router.hpp"
#include "util/log.hpp"

namespace io2mqtt::mqtt::client {
namespace {

/// A name look-up holds Paho's lock, and with it this thread, for as long as the resolver takes.
constexpr Duration kLongestConnectStep = 3min;
constexpr Duration kLongestWait = 1min;
/// How long a closing session goes on sending what waits. The outbox keeps the rest.
constexpr Duration kLongestFlush = 500ms;
constexpr Duration kCloseForReload = 2s;
/// Of the time allowed for stopping, this much is kept for aborting a connection that does not close.
constexpr Duration kAbortReserve = 200ms;
/// The most rounds of sending between two checks of the mailbox.
constexpr int kMostRounds = 16;

}  // namespace

PublishLoop::PublishLoop(MqttConfig mqtt, HomeAssistantConfig home_assistant, std::string instance, Outbox& outbox,
                         KeyValueStore& key_values, Publisher::Handlers handlers, std::shared_ptr<Mailbox> mailbox)
    : mqtt_(std::move(mqtt)),
      home_assistant_(std::move(home_assistant)),
      instance_(std::move(instance)),
      outbox_(outbox),
      key_values_(key_values),
      handlers_(std::move(handlers)),
      mailbox_(std::move(mailbox)),
      send_([this](Outgoing message) { session_->send(std::move(message)); }),
      topics_(mqtt_.base_topic),
      retained_(topics_, key_values, send_) {
  open_session();
  make_announcer();
  share_status();
}

void PublishLoop::run(Heartbeat& heartbeat) {
  for (TimePoint due = Clock::now();; due = prepare_wait()) {
    heartbeat.expect_by(std::max(due, Clock::now()));
    Updates updates = mailbox_->collect(due);
    const bool stays_up = session_->is_up() && !updates.settings && !new_settings_;
    heartbeat.expect_by(Clock::now() + (stays_up ? 0s : kLongestConnectStep));
    apply_updates(std::move(updates));
    if (auto settings = std::exchange(new_settings_, std::nullopt); settings && !stop_by_) {
      apply(std::move(settings->first), std::move(settings->second));
    }
    if (stop_by_) break;
    advance();
    if (session_->is_up()) gateway_topics_->send_due(retained_.has_sent_all(), Clock::now());
    int rounds = 0;
    while (rounds < kMostRounds && (send_round() || send_discovery())) ++rounds;
    if (rounds == kMostRounds || (rounds > 0 && gateway_topics_->awaits_modules())) mailbox_->wake();
    share_status();
  }
  close_session(*stop_by_ - kAbortReserve);
  heartbeat.idle();
}

void PublishLoop::open_session() {
  const auto make_info = [this] {
    share_status();
    std::optional<std::string> info;
    mailbox_->call_handler([&] { info = gateway_json(handlers_.overview()); });
    return info;
  };
  gateway_topics_.emplace(mqtt_, make_info, send_);
  const std::string client_id =
      mqtt_.client_id.empty() ? default_client_id(machine_identity(), instance_, mqtt_.base_topic) : mqtt_.client_id;
  PahoClient::Callbacks callbacks{InboundRouter(mqtt_, handlers_, mailbox_), [mailbox = mailbox_] { mailbox->wake(); }};
  session_.emplace(mqtt_, client_id, std::move(callbacks), status_);
}

void PublishLoop::close_session(TimePoint deadline) {
  const TimePoint began = Clock::now();
  const TimePoint flush_until = began + std::min(kLongestFlush, (deadline - began) / 2);
  const auto wait = [this](TimePoint until) {
    apply_updates(mailbox_->collect(std::min(session_->prepare_wait(Clock::now()), until)));
    advance();
  };
  while (session_->is_up() && Clock::now() < flush_until) {
    if (send_round()) continue;
    if (session_->room(Priority::live) > 0 && session_->room(Priority::bulk) > 0) break;
    wait(flush_until);
  }
  if (session_->is_up()) session_->close();
  while (status_.connected && Clock::now() < deadline) wait(deadline);
  session_.reset();
  if (std::exchange(status_.connected, false)) outbox_.set_connected(false);
  share_status();
}

void PublishLoop::make_announcer() {
  announcer_.emplace(home_assistant_, mqtt_.base_topic, key_values_);
  for (const ModulePtr& module : retained_.modules()) announcer_->set_module(module);
  std::vector<std::string> filters = topics_.filters();
  for (std::string& filter : announcer_->subscriptions()) filters.push_back(std::move(filter));
  session_->set_filters(filters);
  if (session_->is_up()) announcer_->connected(Clock::now());
}

void PublishLoop::apply(MqttConfig mqtt, HomeAssistantConfig home_assistant) {
  if (mqtt == mqtt_ && home_assistant == home_assistant_) return;
  if (mqtt != mqtt_) {
    close_session(Clock::now() + kCloseForReload);
    mqtt_ = std::move(mqtt);
    topics_ = publish::Topics(mqtt_.base_topic);
    retained_.set_topics(topics_);
    open_session();
  }
  home_assistant_ = std::move(home_assistant);
  make_announcer();
}

void PublishLoop::apply_updates(Updates updates) {
  const TimePoint now = Clock::now();
  if (updates.settings) new_settings_ = std::move(updates.settings);
  if (updates.stop_by) stop_by_ = updates.stop_by;
  outbox_ready_ = outbox_ready_ || updates.outbox_ready;
  for (const auto& [name, module] : updates.modules) {
    if (module) {
      retained_.set_module(module);
      announcer_->set_module(module);
    } else {
      retained_.remove_module(name);
      announcer_->remove_module(name);
    }
  }
  for (const std::string& name : updates.changed) {
    if (const ModulePtr with_new_status = retained_.module_changed(name)) announcer_->set_module(with_new_status);
  }
  for (const auto& [name, status] : updates.buses) {
    if (status) {
      retained_.set_bus(*status);
    } else {
      retained_.remove_bus(name);
    }
  }
  for (const Message& message : updates.received) {
    if (topics_.parse(message.topic).kind != publish::Address::Kind::gateway) {
      announcer_->received(message, now);
    } else if (gateway_topics_->received(message, now)) {
      retained_.send_all_again();
      announcer_->connected(now);
    }
  }
  if (!updates.received.empty()) share_status();
}

void PublishLoop::advance() {
  const TimePoint now = Clock::now();
  const BrokerSession::Change change = session_->advance(now);
  if (change == BrokerSession::Change::none) return;
  share_status();
  outbox_.set_connected(change == BrokerSession::Change::began);
  if (change == BrokerSession::Change::ended) return;
  outbox_ready_ = true;
  retained_.send_all_again();
  gateway_topics_->connected(now);
  announcer_->connected(now);
}

void PublishLoop::share_status() {
  const bool new_conflict = status_.conflict.empty() && !gateway_topics_->conflict().empty();
  status_.conflict = gateway_topics_->conflict();
  mailbox_->set_status(status_);
  // The conflict is logged after the status is shared, because only then do we stop answering for the other gateway's
  // modules.
  if (new_conflict) log::error("{}", status_.conflict);
}

TimePoint PublishLoop::prepare_wait() {
  const TimePoint now = Clock::now();
  if (new_settings_) return now;
  TimePoint due = std::min(session_->prepare_wait(now), now + kLongestWait);
  if (session_->is_up()) due = std::min(due, gateway_topics_->due());
  if (session_->room(Priority::bulk) > 0) due = std::min(due, announcer_->due());
  return due;
}

bool PublishLoop::send_round() {
  const auto has_room = [this](Priority priority) { return session_->room(priority) > 0; };
  // All that is live goes first, as far as its priority has room. The turns go on from round to round, so that with
  // room for only one message each kind still gets its own.
  bool sent = false;
  for (size_t idle_turns = 0; idle_turns < 3 && has_room(Priority::live);) {
    const size_t turn = live_turn_++ % 3;
    const bool had_work = turn == 0 ? retained_.send_live() : turn == 1 ? send_reply() : send_bus_bytes();
    idle_turns = had_work ? 0 : idle_turns + 1;
    sent = sent || had_work;
  }
  for (size_t tried = 0; tried < 2 && has_room(Priority::bulk); ++tried) {
    sent |= bulk_turn_++ % 2 == 0 ? retained_.send_bulk() : send_messages();
  }
  return sent;
}

bool PublishLoop::send_reply() {
  std::optional<Reply> reply = mailbox_->pop_reply();
  if (!reply) return false;
  retained_.send_module(reply->module, Priority::live);
  const std::string topic = topics_.module(reply->module) + "/result";
  if (reply->response_topic != topic) session_->send({{topic, reply->payload, 1}});
  if (!reply->response_topic.empty()) {
    session_->send({{reply->response_topic, reply->payload, 1}, Priority::live, std::move(reply->correlation)});
  }
  return true;
}

bool PublishLoop::send_bus_bytes() {
  std::optional<BusBytes> bytes = mailbox_->pop_bus_bytes();
  if (bytes) session_->send({{topics_.bus(bytes->bus) + "/rx", std::move(bytes->payload)}});
  return bytes.has_value();
}

bool PublishLoop::send_messages() {
  // A wrong access list must not empty the outbox.
  if (!outbox_ready_ || !gateway_topics_->is_accepted()) return false;
  std::vector<OutboxMessage> messages = outbox_.take(session_->room(Priority::bulk));
  outbox_ready_ = !messages.empty();
  for (OutboxMessage& message : messages) {
    const char* leaf = message.kind == OutboxMessage::Kind::event ? "/event" : "/history";
    // One that the broker refuses for good is acknowledged too, or it would block the outbox for ever.
    session_->send({.message = {topics_.module(message.module) + leaf, std::move(message.payload), 1},
                    .priority = Priority::bulk,
                    .done = [this, id = message.id](bool) { outbox_.acknowledge(id); }});
  }
  return outbox_ready_;
}

bool PublishLoop::send_discovery() {
  if (session_->room(Priority::bulk) == 0) return false;
  std::optional<Message> message = announcer_->next(Clock::now());
  if (!message) return false;
  const auto done = [this, topic = message->topic](bool taken) {
    if (taken) announcer_->delivered(topic);
  };
  session_->send({.message = std::move(*message), .priority = Priority::bulk, .done = done});
  return true;
}

}  // namespace io2mqtt::mqtt::client

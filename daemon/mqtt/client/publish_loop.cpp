#include "mqtt/client/publish_loop.hpp"

#include <algorithm>

#include "device/values/payload.hpp"
#include "mqtt/client/client_id.hpp"
#include "mqtt/client/inbound_router.hpp"
#include "mqtt/home_assistant/ids.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::mqtt::client {
namespace {

/// A name look-up holds this thread for as long as the resolver takes.
constexpr Duration kLongestConnectStep = 3min;
constexpr Duration kLongestWait = 1min;
/// How long a closing session goes on sending what waits. The outbox keeps the rest.
constexpr Duration kLongestFlush = 500ms;
constexpr Duration kCloseForReload = 2s;
/// Of the time allowed for stopping, this much is kept for aborting a connection that does not close.
constexpr Duration kAbortReserve = 200ms;
/// The most rounds of sending between two checks of the mailbox.
constexpr int kMostRounds = 16;
/// Home Assistant has subscribed to a device's topics this long after its discovery message.
constexpr Duration kSubscribedAfterDiscovery = 3s;
/// A discovery message that took this long is not sent to a broker that still has it, since it holds up all else.
constexpr Duration kSlowDiscovery = 1s;

Duration repeat_period(const MqttConfig& config) { return config.metered ? 10min : 1min; }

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
    if (filters_outdated_) update_filters();
    if (session_->is_up()) attend(Clock::now());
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
  dot_check_.emplace(mqtt_.base_topic);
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
  retained_.release_all();
  while (session_->is_up() && Clock::now() < flush_until) {
    if (send_round()) continue;
    if (session_->room(Priority::live) > 0 && session_->room(Priority::bulk) > 0) break;
    wait(flush_until);
  }
  if (session_->is_up()) session_->close();
  while (status_.connected && Clock::now() < deadline) wait(deadline);
  session_.reset();
  if (std::exchange(status_.connected, false)) {
    outbox_.set_connected(false);
    mailbox_->call_handler([&] { handlers_.session_changed(false); });
  }
  share_status();
}

void PublishLoop::make_announcer() {
  announcer_.emplace(home_assistant_, mqtt_.base_topic, key_values_);
  for (const ModulePtr& module : retained_.modules()) announcer_->set_module(module);
  update_filters();
  if (session_->is_up()) announcer_->connected(Clock::now());
}

void PublishLoop::update_filters() {
  filters_outdated_ = false;
  std::vector<std::string> filters = topics_.filters();
  for (std::string& filter : announcer_->subscriptions()) filters.push_back(std::move(filter));
  // Beside the wildcards, the exact topics would deliver each command twice. So they last for one session only.
  const bool exact = session_->is_up() && !session_->limits().wildcards;
  std::vector<std::string> names = retained_.bus_names();
  for (const std::string& name : names) {
    if (exact) filters.push_back(topics_.bus_filter(name));
  }
  for (const ModulePtr& module : retained_.modules()) {
    names.push_back(module->spec.name);
    if (exact) topics_.add_module_filters(filters, *module);
  }
  dot_check_->set_names(names);
  if (auto filter = dot_check_->filter()) filters.push_back(std::move(*filter));
  session_->set_filters(filters);
  session_->problems().set(BrokerProblems::Kind::dots, session_->is_up() ? dot_check_->problem() : "");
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
  if (updates.has_old_topics) retained_.set_has_old_topics(true);
  broker_retained_ = broker_retained_ || updates.has_old_topics;
  filters_outdated_ = filters_outdated_ || !updates.modules.empty();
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
    if (const ModulePtr with_new_status = retained_.module_changed(name)) {
      announcer_->set_module(with_new_status);
      filters_outdated_ = filters_outdated_ || !session_->limits().wildcards;
    }
  }
  for (const std::string& name : updates.requested) retained_.request(name, !session_->limits().retain);
  for (const std::string& name : updates.commanded) retained_.release(name);
  if (!updates.buses.empty()) {
    const std::vector<std::string> before = retained_.bus_names();
    for (const auto& [name, status] : updates.buses) {
      if (status) {
        retained_.set_bus(*status);
      } else {
        retained_.remove_bus(name);
      }
    }
    filters_outdated_ = filters_outdated_ || retained_.bus_names() != before;
  }
  for (const Message& message : updates.received) take_message(message, now);
  if (!updates.received.empty()) share_status();
}

void PublishLoop::take_message(const Message& message, TimePoint now) {
  if (dot_check_->received(message)) {
    if (session_->is_up()) session_->problems().report(BrokerProblems::Kind::dots, dot_check_->problem(), now);
  } else if (topics_.parse(message.topic).kind != publish::Address::Kind::gateway) {
    announcer_->received(message, now);
  } else if (gateway_topics_->received(message, now)) {
    retained_.send_all_again(now);
    announcer_->connected(now);
  }
}

void PublishLoop::advance() {
  const TimePoint now = Clock::now();
  const BrokerSession::Change change = session_->advance(now);
  if (change == BrokerSession::Change::none) return;
  if (change == BrokerSession::Change::failed) {
    mailbox_->call_handler([&] { handlers_.session_changed(false); });
    return;
  }
  const bool began = change == BrokerSession::Change::began;
  dot_check_->connected();
  if (!session_->limits().wildcards) update_filters();
  share_status();
  outbox_.set_connected(began);
  mailbox_->call_handler([&] { handlers_.session_changed(began); });
  if (!began || !session_->limits().retain) retained_.set_has_old_topics(false);
  broker_retained_ = broker_retained_ && began;
  if (!began) return;
  is_same_broker_ = std::exchange(last_url_, status_.url) == status_.url;
  outbox_ready_ = true;
  repeat_at_ = session_->limits().retain ? TimePoint::max() : now + repeat_period(mqtt_);
  repeat_values_at_ = TimePoint::max();
  retained_.send_all_again(now);
  gateway_topics_->connected(now);
  announcer_->connected(now);
}

void PublishLoop::attend(TimePoint now) {
  if (broker_retained_ && std::exchange(is_same_broker_, false)) keep_discovery();
  retained_.hold_clearing(announcer_->is_withdrawing(), now);
  if (now >= std::min(repeat_at_, repeat_values_at_)) {
    retained_.repeat(now >= repeat_values_at_);
    gateway_topics_->repeat(now);
    repeat_at_ = now + repeat_period(mqtt_);
    if (now >= repeat_values_at_) repeat_values_at_ = TimePoint::max();
  }
  if (auto probe = dot_check_->take_probe()) session_->send({std::move(*probe)});

  // Mosquitto grants a subscription that its access list bars, and then delivers nothing.
  const bool no_echo = !session_->has_received() && gateway_topics_->is_accepted() &&
                       now >= gateway_topics_->accepted_since() + answer_timeout(mqtt_);
  session_->problems().report(
      BrokerProblems::Kind::no_delivery,
      no_echo ? fmt::format("the broker does not deliver the gateway's own messages on its subscriptions, so commands "
                            "may not arrive either; let it read and write {} in the broker's access list",
                            quote(mqtt_.base_topic + "/#"))
              : "",
      now);
  gateway_topics_->send_due(retained_.progress(), now);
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
  if (session_->is_up()) due = std::min({due, gateway_topics_->due(), repeat_at_, repeat_values_at_});
  if (session_->room(Priority::live) > 0) due = std::min(due, retained_.live_due());
  if (session_->room(Priority::bulk) > 0) due = std::min(due, retained_.bulk_due());
  if (may_send_discovery()) due = std::min(due, announcer_->due());
  return due;
}

bool PublishLoop::send_round() {
  const auto has_room = [this](Priority priority) { return session_->room(priority) > 0; };
  // All that is live goes first, as far as its priority has room. The turns go on from round to round, so that with
  // room for only one message each kind still gets its own.
  bool sent = false;
  const TimePoint now = Clock::now();
  for (size_t idle_turns = 0; idle_turns < 3 && has_room(Priority::live);) {
    const size_t turn = live_turn_++ % 3;
    const bool had_work = turn == 0 ? retained_.send_live(now) : turn == 1 ? send_reply(now) : send_bus_bytes();
    idle_turns = had_work ? 0 : idle_turns + 1;
    sent = sent || had_work;
  }
  for (size_t tried = 0; tried < 2 && has_room(Priority::bulk); ++tried) {
    sent |= bulk_turn_++ % 2 == 0 ? retained_.send_bulk(now) : send_messages(now);
  }
  return sent;
}

bool PublishLoop::send_reply(TimePoint now) {
  std::optional<Reply> reply = mailbox_->pop_reply();
  if (!reply) return false;
  retained_.send_now(reply->module, now);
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

bool PublishLoop::send_messages(TimePoint now) {
  // A wrong access list must not empty the outbox.
  const bool accepts = gateway_topics_->is_accepted() || (gateway_topics_->is_delayed(now) && session_->has_accepted());
  if (!outbox_ready_ || !accepts || session_->is_retrying_events()) return false;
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

/// One discovery message can fill a slow line for seconds. So it waits for the answer to `online`, which opens the
/// outbox, and then goes only in a round in which nothing else was to be sent.
bool PublishLoop::may_send_discovery() const {
  return session_->room(Priority::bulk) > 0 && gateway_topics_->is_answered();
}

bool PublishLoop::send_discovery() {
  if (!may_send_discovery()) return false;
  std::optional<Message> message = announcer_->next(Clock::now());
  if (!message) return false;
  const auto done = [this, topic = message->topic, withdraws = message->payload.empty(),
                     sent = Clock::now()](bool taken) {
    if (!taken) return announcer_->refused(topic);
    announcer_->delivered(topic, session_->limits().retain && (mqtt_.metered || Clock::now() - sent > kSlowDiscovery));
    if (!withdraws) follow_discovery(topic);
    if (!session_->limits().retain) repeat_values_at_ = Clock::now() + kSubscribedAfterDiscovery;
  };
  session_->send({.message = std::move(*message), .priority = Priority::bulk, .done = done});
  return true;
}

void PublishLoop::keep_discovery() {
  for (const std::string& topic : announcer_->broker_kept_messages()) {
    if (!session_->follow_brings_retained()) follow_discovery(topic);
  }
}

void PublishLoop::follow_discovery(const std::string& topic) {
  session_->follow(topic, home_assistant::discovery_topic(home_assistant_.prefix, "+"));
}

}  // namespace io2mqtt::mqtt::client

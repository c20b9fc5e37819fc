#include "mqtt/client/broker_session.hpp"

#include <algorithm>
#include <utility>

#include "mqtt/client/diagnosis.hpp"
#include "mqtt/client/endpoint.hpp"
#include "mqtt/publish/topics.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::mqtt::client {
namespace {

using Failure = ReconnectPolicy::Failure;
using Problem = BrokerProblems::Kind;

constexpr Seconds kConnectLimit = 10s;
/// Waking this late means that the gateway stood still, as in a suspended virtual machine.
constexpr Duration kOwnPause = 1s;
/// How long a dropped message counts as a problem of the gateway.
constexpr Duration kDropShownFor = 10min;

}  // namespace

Duration answer_timeout(const MqttConfig& config) { return config.metered ? config.keepalive + 5s : 5s; }

BrokerSession::BrokerSession(MqttConfig config, std::string client_id, PahoClient::Callbacks callbacks,
                             BrokerStatus& status)
    : config_(std::move(config)),
      client_id_(std::move(client_id)),
      callbacks_(std::move(callbacks)),
      offline_{publish::Topics(config_.base_topic).gateway_availability(), "offline", 1, true},
      unused_filter_(publish::Topics(config_.base_topic).gateway() + "/ping"),
      status_(status),
      problems_(status.problems),
      reconnect_(config_),
      subscriptions_([this](const std::string& filter) { return asked(paho_client_->subscribe(filter)); },
                     [this](const std::string& filter) { return asked(paho_client_->unsubscribe(filter)); }),
      liveness_(answer_timeout(config_)) {
  status_.connected = false;
  status_.url = reconnect_.url();
  status_.error = reconnect_.error();
  status_.limits.clear();
}

void BrokerSession::set_filters(const std::vector<std::string>& filters) {
  if (phase_ == Phase::closing || phase_ == Phase::disconnecting) return;
  subscriptions_.set(filters);
  if (is_up()) problems_.set(Problem::subscription, subscriptions_.problem());
}

RequestId BrokerSession::asked(RequestId id) {
  window_->add_request(id, Clock::now());
  return id;
}

/// Paho has no call for a ping, so this unsubscribes from an unused topic: the broker answers, and nothing changes.
void BrokerSession::round_trip() { asked(paho_client_->unsubscribe(unused_filter_)); }

/// After a second with nothing to read, Paho's receiver sleeps for 100 ms, and a command would wait for it. On a
/// metered line the round trips only take the place of MQTT's pings, which Paho does not adapt to the broker's limit.
Duration BrokerSession::round_trip_period() const {
  constexpr Duration kAwake = 800ms;
  const Seconds keepalive = std::min(config_.keepalive, limits_.keepalive.value_or(config_.keepalive));
  return config_.metered ? std::max<Duration>(keepalive - 1s, kAwake) : kAwake;
}

void BrokerSession::dial() {
  status_.url = reconnect_.url();
  const Endpoint endpoint = Endpoint::of(reconnect_.url());
  if (reconnect_.needs_addresses()) {
    auto addresses = endpoint.resolve();
    if (!addresses) {
      reconnect_.failed(
          Failure::unreachable,
          fmt::format("cannot look up its name ({}); check mqtt.url and this machine's DNS", addresses.error()),
          Clock::now());
      status_.error = reconnect_.error();
      return;
    }
    if (endpoint.tls) addresses->resize(1);
    reconnect_.set_addresses(std::move(*addresses));
  }
  const std::string url = endpoint.paho_url(reconnect_.address(), reconnect_.is_first_address());
  paho_client_.emplace(config_, PahoClient::Options{url, reconnect_.v5(), client_id_, offline_, reconnect_.limits()},
                       callbacks_);
  phase_ = Phase::connecting;
  phase_began_ = Clock::now();
}

void BrokerSession::fail_to_connect(std::optional<int> code) {
  paho_client_.reset();
  phase_ = Phase::waiting;
  // The broker refused the will for being retained or of QoS 1, so the next try follows at once without that.
  if (code && reconnect_.follow_refusal(*code)) return;

  const Endpoint endpoint = Endpoint::of(reconnect_.url());
  Failure kind = Failure::unreachable;
  std::string reason;
  if (!code) {
    reason = fmt::format("no answer within {} s; check the broker, the network, the firewall and mqtt.url",
                         kConnectLimit.count());
  } else if (*code != 0) {
    kind = is_wrong_version(*code) ? Failure::wrong_version : Failure::other;
    reason = explain_reason(*code);
  } else if (const auto fault = find_transport_fault(endpoint, reconnect_.address(), config_.tls)) {
    kind = fault->reached ? Failure::other : Failure::unreachable;
    reason = fault->reason;
  } else {
    kind = Failure::hung_up;
    reason =
        "it hung up without an answer; check that the scheme in mqtt.url (mqtt, mqtts, ws or wss) is the one for that "
        "port, and see its log";
    if (!reconnect_.v5()) reason += suggest_limits(reconnect_.limits().retain, reconnect_.limits().max_qos);
    if (endpoint.tls && endpoint.port == 443 && config_.tls.alpn.empty()) reason += "; it may need mqtt.tls.alpn";
  }
  if (kind == Failure::unreachable && endpoint.tls) {
    reason = explain_other_address(endpoint, reconnect_.address()).value_or(reason);
  }
  reconnect_.failed(kind, reason, Clock::now());
  status_.error = reconnect_.error();
}

BrokerSession::Change BrokerSession::advance(TimePoint now) {
  if (phase_ == Phase::waiting) {
    if (now < reconnect_.due()) return Change::none;
    dial();
    return phase_ == Phase::waiting ? Change::failed : Change::none;
  }
  const PahoClient::Report report = paho_client_->take_report();
  if (report.opened) open(*report.opened);
  if (phase_ == Phase::connecting) {
    if (!report.ended && now < phase_began_ + kConnectLimit) return Change::none;
    fail_to_connect(report.ended);
    return Change::failed;
  }
  written_ = report.written;
  has_received_ = report.has_received;
  for (const PahoClient::Answer& answer : report.answers) take_answer(answer);
  if (!report.ended) return watch(now);
  reconnect_.follow_refusal(*report.ended);
  return end(*report.ended != 0 ? explain_reason(*report.ended) : "the connection was closed", false, now);
}

void BrokerSession::follow(const std::string& topic, const std::string& filter) {
  // MQTT 3.1.1 sends back what is retained. Asking topic by topic keeps that to the pace of our own messages, and a
  // metered link is spared it. A broker without wildcards needs its allowance of subscriptions for commands.
  if (!is_up() || !limits_.wildcards || (!reconnect_.v5() && config_.metered)) return;
  const auto [wanted, is_new] = followed_.insert(reconnect_.v5() ? filter : topic);
  if (is_new) asked(paho_client_->subscribe_to_changes(*wanted));
}

void BrokerSession::open(const BrokerLimits& limits) {
  limits_ = limits;
  window_.emplace(limits.unacknowledged);
  liveness_ = Liveness(answer_timeout(config_));
  has_accepted_ = false;
  phase_ = Phase::subscribing;
  subscriptions_.connected(limits.wildcards);
}

void BrokerSession::begin(TimePoint now) {
  phase_ = Phase::up;
  phase_began_ = now;
  steady_ = false;
  reconnect_.connected();
  status_.connected = true;
  status_.error.clear();
  ++status_.connects;
  problems_.report(Problem::subscription, subscriptions_.problem(), now);

  // A limit that the configuration states is listed too, but it is no problem, because the user knows of it.
  const auto note_limit = [&](Problem kind, const char* lost, bool configured, const char* setting) {
    status_.limits.emplace_back(lost);
    if (configured) return;
    problems_.report(
        kind, fmt::format("the broker allows {}; change that in the broker, or accept it with {}", lost, setting), now);
  };
  if (!limits_.retain) note_limit(Problem::no_retain, kLostWithoutRetain, !config_.retain, "mqtt.retain false");
  if (limits_.max_qos == 0) note_limit(Problem::no_qos, kLostWithoutQos, config_.max_qos == 0, "mqtt.max_qos 0");
}

BrokerSession::Change BrokerSession::watch(TimePoint now) {
  if (now > std::exchange(last_watched_, now) + round_trip_period() + kOwnPause) liveness_.note_pause(now);
  if (now >= liveness_.sample_due(*window_)) liveness_.note_sent(*window_, paho_client_->sent_bytes(), now);
  if (now >= liveness_.deadline(*window_)) {
    const double seconds = to_seconds(answer_timeout(config_));
    return end(fmt::format("no answer for {:.0f} s; check the broker and the network", seconds), true, now);
  }
  if (liveness_.has_skipped_a_request(*window_)) return end("it left a message unanswered; see its log", false, now);
  if (phase_ == Phase::subscribing && subscriptions_.are_answered()) {
    begin(now);
    return Change::began;
  }
  if (is_up()) {
    // Time alone does not show that the session is steady: a broker may leave one message unanswered.
    if (!steady_ && window_->oldest_asked().value_or(now) >= phase_began_ + kSteadySession) {
      steady_ = true;
      reconnect_.steady();
      hang_up_filter_.steady();
    }
    subscriptions_.retry_if_due(now);
    if (now >= retries_.due()) {
      for (Outgoing& message : retries_.take_due(now)) held_.push_back(std::move(message));
    }
    if (now >= drop_shown_until_) {
      drop_shown_until_ = TimePoint::max();
      problems_.set(Problem::dropped_message, "");
    }
  }
  send_held();
  if (phase_ == Phase::closing && held_.empty() && window_->empty()) {
    phase_ = Phase::disconnecting;
    paho_client_->disconnect();
  }
  return Change::none;
}

BrokerSession::Change BrokerSession::end(const std::string& reason, bool silent, TimePoint now) {
  if (phase_ == Phase::subscribing) {
    reconnect_.failed(Failure::other, "the session ended while subscribing: " + reason, now);
  } else if (phase_ == Phase::up) {
    const bool on_a_message = !steady_ && !silent && !window_->empty();
    // With MQTT 3.1.1 a broker cannot say why it hangs up, so the likely keys are named.
    std::string hint;
    if (!reconnect_.v5() && !silent && config_.metered && !window_->oldest_asked()) {
      hint = "; if it allows only a shorter keep-alive, lower mqtt.keepalive_s";
    } else if (!reconnect_.v5() && on_a_message && !has_accepted_) {
      hint = suggest_limits(limits_.retain, limits_.max_qos);
    }
    reconnect_.lost(reason + hint, silent, now);
    const Outgoing* only = window_->only_message();
    if (on_a_message && hang_up_filter_.hung_up(only, now)) {
      log::error(
          "the broker hangs up on a message of {} bytes to {}, so similar ones are dropped for up to 10 minutes; check "
          "the "
          "broker's access list, its queues and its limit on the size of a message{}",
          only->bytes(), quote(only->message.topic),
          suggest_limits(only->message.retained && limits_.retain, only->message.qos));
    }
  }
  const Change change = phase_ == Phase::subscribing ? Change::failed : Change::ended;
  phase_ = Phase::waiting;
  paho_client_.reset();
  window_.reset();
  held_.clear();
  retries_ = {};
  subscriptions_.disconnected();
  followed_.clear();
  problems_.clear();
  drop_shown_until_ = TimePoint::max();
  status_.limits.clear();
  status_.connected = false;
  status_.error = reconnect_.error();
  return change;
}

void BrokerSession::take_answer(const PahoClient::Answer& answer) {
  if (subscriptions_.take_answer(answer) && is_up() && subscriptions_.are_answered()) {
    problems_.report(Problem::subscription, subscriptions_.problem(), answer.time);
  }
  std::optional<Outgoing> message = window_->answer(answer);
  hang_up_filter_.taken(window_->largest_arrived());
  if (!message) return;
  has_accepted_ = has_accepted_ || answer.refusal == 0;
  const std::string& topic = message->message.topic;
  const auto has_topic = [&](const Outgoing& other) { return other.message.topic == topic; };
  // A refused retained message is not sent again after a newer one for its topic.
  if (answer.refusal == 0 ||
      (message->message.retained && (window_->holds(topic) || std::ranges::any_of(held_, has_topic)))) {
    if (message->done) message->done(true);
    return;
  }
  const std::string reason = explain_reason(answer.refusal);
  log_refusal(*message, reason);
  if (!retries_.add(*message, answer.refusal, answer.time)) drop(*message, reason);
}

std::string BrokerSession::log_refusal(const Outgoing& message, const std::string& reason) {
  std::string line = fmt::format("the broker does not take a message of {} bytes to {}: {}", message.bytes(),
                                 quote(message.message.topic), reason);
  problems_.log_hourly(reason, line, Clock::now());
  return line;
}

void BrokerSession::drop(const Outgoing& message, const std::string& reason) {
  const std::string line = log_refusal(message, reason);
  if (drop_shown_until_ == TimePoint::max()) problems_.set(Problem::dropped_message, line);
  drop_shown_until_ = Clock::now() + kDropShownFor;
  ++status_.dropped;
  if (message.done) message.done(false);
}

size_t BrokerSession::room(Priority priority) const {
  if (phase_ != Phase::up || !held_.empty() || (priority == Priority::bulk && retries_.is_long())) return 0;
  return hang_up_filter_.is_searching() ? size_t{window_->empty()} : window_->room(priority);
}

void BrokerSession::send(Outgoing message) {
  message.message.qos = std::min(message.message.qos, limits_.max_qos);
  if (message.message.retained) retries_.supersede(message.message.topic);
  if (message.message.topic.size() > UINT16_MAX) {
    drop(message, "the topic is longer than MQTT allows");
  } else if (message.bytes() > limits_.packet_bytes) {
    drop(message,
         fmt::format("its limit is {} bytes; raise that (max_packet_size in Mosquitto)", limits_.packet_bytes));
  } else if (hang_up_filter_.blocks(message, Clock::now())) {
    drop(message, "it hung up on one like it");
  } else {
    held_.push_back(std::move(message));
    send_held();
  }
}

void BrokerSession::send_held() {
  const bool one_at_a_time = hang_up_filter_.is_searching();
  for (; !held_.empty(); held_.pop_front()) {
    Outgoing& next = held_.front();
    if (one_at_a_time ? !window_->empty() : next.message.qos > 0 && !window_->takes_acknowledged()) return;
    const TimePoint now = Clock::now();
    const RequestId id = paho_client_->publish(next.message, next.correlation);
    window_->add_message(id, std::move(next), now);
    ++status_.published;
    // The timer for an overdue message now wakes the thread, unless a round trip stands in for acknowledgements.
    wants_answer_ = wants_answer_ && limits_.max_qos == 0;
    if (one_at_a_time ? window_->ends_unanswerable() : window_->needs_round_trip()) round_trip();
  }
}

TimePoint BrokerSession::prepare_wait(TimePoint now) {
  if (phase_ == Phase::waiting) return reconnect_.due();
  if (phase_ == Phase::connecting) return phase_began_ + kConnectLimit;
  if (phase_ == Phase::disconnecting) return TimePoint::max();

  // Paho's sender can miss its wake-up and then sleeps for a second, unless another request comes.
  const bool overdue = now >= window_->overdue_at(written_).value_or(TimePoint::max());
  // Without QoS 1, a round trip takes the place of the acknowledgement.
  const bool unconfirmed = phase_ == Phase::closing ? window_->ends_unanswerable() : window_->needs_confirmation();
  wants_answer_ = overdue || unconfirmed || (wants_answer_ && window_->oldest_asked());
  const Duration period = round_trip_period();
  if (overdue || unconfirmed || window_->needs_round_trip() || now >= window_->last_asked() + period) round_trip();
  // Otherwise answers are left until the next look, which saves a wake-up for each event.
  if (wants_answer_ || room(Priority::live) == 0 || room(Priority::bulk) == 0) paho_client_->wake_on_answer();

  const TimePoint due =
      std::min({window_->last_asked() + period, window_->overdue_at(written_).value_or(TimePoint::max()),
                liveness_.sample_due(*window_), liveness_.deadline(*window_)});
  return is_up() ? std::min({due, retries_.due(), subscriptions_.due()}) : due;
}

void BrokerSession::close() {
  phase_ = Phase::closing;
  send({offline_});
}

}  // namespace io2mqtt::mqtt::client

#include "mqtt/client/broker_session.hpp"

#include <algorithm>

#include "mqtt/client/diagnosis.hpp"
#include "mqtt/publish/topics.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::mqtt::client {
namespace {

constexpr Seconds kConnectLimit = 10s;
constexpr Duration kRefusalLogPeriod = 1h;
/// The one refusal that passes by itself.
constexpr int kQuotaExceeded = 0x97;
constexpr Duration kQuotaWait = 1s;
/// Waking this late means that the gateway stood still, as in a suspended virtual machine.
constexpr Duration kOwnPause = 1s;

/// After a second with nothing to read, Paho's receiver sleeps for 100 ms, and a command would wait for it. On a
/// metered line the round trips only take the place of MQTT's pings.
Duration round_trip_period(const MqttConfig& config) {
  constexpr Duration kAwake = 800ms;
  return config.metered ? std::max<Duration>(config.keepalive - 1s, kAwake) : kAwake;
}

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
      reconnect_(config_) {
  status_.connected = false;
  status_.url = reconnect_.url();
  status_.error = reconnect_.error();
}

void BrokerSession::set_filters(const std::vector<std::string>& filters) {
  const std::set<std::string> before = std::exchange(filters_, {filters.begin(), filters.end()});
  if (phase_ != Phase::subscribing && phase_ != Phase::up) return;
  for (const std::string& filter : before) {
    if (!filters_.contains(filter)) window_->add_request(paho_client_->unsubscribe(filter), Clock::now());
  }
  for (const std::string& filter : filters_) {
    if (!before.contains(filter)) subscribe(filter);
  }
}

void BrokerSession::subscribe(const std::string& filter) {
  const RequestId id = paho_client_->subscribe(filter);
  window_->add_request(id, Clock::now());
  subscribing_[id] = filter;
}

/// Paho has no call for a ping, so this unsubscribes from an unused topic: the broker answers, and nothing changes.
void BrokerSession::round_trip() {
  const TimePoint now = Clock::now();
  window_->add_request(paho_client_->unsubscribe(unused_filter_), now);
}

void BrokerSession::dial(TimePoint now) {
  status_.url = reconnect_.url();
  paho_client_.emplace(config_, PahoClient::Options{reconnect_.url(), reconnect_.v5(), client_id_, offline_},
                       callbacks_);
  phase_ = Phase::connecting;
  phase_began_ = now;
}

void BrokerSession::fail_to_connect(std::optional<int> code) {
  using Failure = ReconnectPolicy::Failure;
  paho_client_.reset();
  phase_ = Phase::waiting;
  if (!code) {
    reconnect_.failed(Failure::other,
                      fmt::format("no answer within {} s; check the broker, the network, the firewall and mqtt.url",
                                  kConnectLimit.count()),
                      Clock::now());
  } else if (*code != 0) {
    reconnect_.failed(is_wrong_version(*code) ? Failure::wrong_version : Failure::other, explain_reason(*code),
                      Clock::now());
  } else if (const auto fault = find_transport_fault(Endpoint::of(reconnect_.url()), config_.tls)) {
    reconnect_.failed(Failure::other, *fault, Clock::now());
  } else {
    reconnect_.failed(Failure::hung_up,
                      "it hung up without an answer; check that the scheme in mqtt.url (mqtt, mqtts, ws or wss) is the "
                      "one for that port, and see its log",
                      Clock::now());
  }
  status_.error = reconnect_.error();
}

BrokerSession::Change BrokerSession::advance(TimePoint now) {
  if (phase_ == Phase::waiting) {
    if (now >= reconnect_.due()) dial(now);
    return Change::none;
  }
  const PahoClient::Report report = paho_client_->take_report();
  if (report.opened) {
    window_.emplace(report.opened->unacknowledged);
    packet_limit_ = report.opened->packet_bytes;
    phase_ = Phase::subscribing;
    for (const std::string& filter : filters_) subscribe(filter);
  }
  if (phase_ == Phase::connecting) {
    if (report.ended || now >= phase_began_ + kConnectLimit) fail_to_connect(report.ended);
    return Change::none;
  }
  written_ = report.written;
  for (const PahoClient::Answer& answer : report.answers) take_answer(answer);
  return watch(report, now);
}

BrokerSession::Change BrokerSession::watch(const PahoClient::Report& report, TimePoint now) {
  if (report.ended) {
    return end(*report.ended != 0 ? explain_reason(*report.ended) : "the connection was closed", false, now);
  }
  if (now > std::exchange(last_watched_, now) + round_trip_period(config_) + kOwnPause) running_since_ = now;
  if (const auto asked = unanswered_since()) {
    const Duration limit = answer_timeout(config_);
    if (now >= std::max(*asked, window_->last_answered()) + limit) {
      return end(fmt::format("no answer for {:.0f} s; check the broker and the network", to_seconds(limit)), true, now);
    }
    if (now >= *asked + 6 * limit) return end("it left a message unanswered; see its log", false, now);
  }
  if (phase_ == Phase::subscribing && subscribing_.empty()) {
    phase_ = Phase::up;
    phase_began_ = now;
    steady_ = false;
    reconnect_.connected();
    status_.connected = true;
    status_.error.clear();
    ++status_.connects;
    return Change::began;
  }
  // Time alone does not show that the session is steady: a broker may leave one message unanswered and answer the rest.
  if (phase_ == Phase::up && !steady_ && window_->oldest_asked().value_or(now) >= phase_began_ + kSteadySession) {
    steady_ = true;
    reconnect_.steady();
    hang_up_filter_.steady();
  }
  for (; phase_ == Phase::up && !postponed_.empty() && now >= postponed_until_; postponed_.pop_front()) {
    held_.push_back(std::move(postponed_.front()));
  }
  send_held();
  if (phase_ == Phase::closing && held_.empty() && window_->empty()) {
    phase_ = Phase::disconnecting;
    paho_client_->disconnect();
  }
  return Change::none;
}

std::optional<TimePoint> BrokerSession::unanswered_since() const {
  const auto asked = window_->oldest_asked();
  if (!asked) return std::nullopt;
  return std::max(*asked, running_since_);
}

BrokerSession::Change BrokerSession::end(const std::string& reason, bool silent, TimePoint now) {
  if (phase_ == Phase::subscribing) {
    reconnect_.failed(ReconnectPolicy::Failure::other, "the session ended while subscribing: " + reason, now);
  } else if (phase_ == Phase::up) {
    reconnect_.lost(reason, silent, now);
    const Outgoing* only = window_->only_message();
    if (!steady_ && !silent && !window_->empty() && hang_up_filter_.hung_up(only, now)) {
      log::error(
          "the broker hangs up on a message of {} bytes to {}, so similar ones are dropped for 10 minutes; check the "
          "broker's "
          "access list and its limit on the size of a message",
          only->bytes(), quote(only->message.topic));
    }
  }
  const Change change = phase_ == Phase::subscribing ? Change::none : Change::ended;
  phase_ = Phase::waiting;
  paho_client_.reset();
  window_.reset();
  held_.clear();
  postponed_.clear();
  subscribing_.clear();
  status_.connected = false;
  status_.error = reconnect_.error();
  return change;
}

void BrokerSession::take_answer(const PahoClient::Answer& answer) {
  if (const auto filter = subscribing_.extract(answer.id); filter && answer.refusal != 0) {
    log::error("the broker refused the subscription to {}, so nothing sent there arrives; allow it in its access list",
               quote(filter.mapped()));
  }
  std::optional<Outgoing> message = window_->answer(answer);
  hang_up_filter_.taken(window_->largest_arrived());
  if (!message) return;
  if (answer.refusal == 0) {
    if (message->done) message->done(true);
  } else if (answer.refusal == kQuotaExceeded && message->priority == Priority::bulk) {
    log_refusal(*message, explain_reason(answer.refusal));
    postponed_.push_back(std::move(*message));
    postponed_until_ = answer.time + kQuotaWait;
  } else {
    drop(*message, explain_reason(answer.refusal));
  }
}

void BrokerSession::log_refusal(const Outgoing& message, const std::string& reason) {
  const TimePoint now = Clock::now();
  if (TimePoint& next = next_refusal_log_[reason]; now >= next) {
    next = now + kRefusalLogPeriod;
    log::error("the broker does not take a message of {} bytes to {}: {}", message.bytes(),
               quote(message.message.topic), reason);
  }
}

void BrokerSession::drop(const Outgoing& message, const std::string& reason) {
  log_refusal(message, reason);
  ++status_.dropped;
  if (message.done) message.done(false);
}

size_t BrokerSession::room(Priority priority) const {
  if (phase_ != Phase::up || !held_.empty() || (priority == Priority::bulk && !postponed_.empty())) return 0;
  return hang_up_filter_.is_searching() ? size_t{window_->empty()} : window_->room(priority);
}

void BrokerSession::send(Outgoing message) {
  if (message.message.topic.size() > UINT16_MAX) {
    drop(message, "the topic is longer than MQTT allows");
  } else if (message.bytes() > packet_limit_) {
    drop(message, fmt::format("its limit is {} bytes; raise that (max_packet_size in Mosquitto)", packet_limit_));
  } else if (hang_up_filter_.blocks(message, Clock::now())) {
    drop(message, "it hung up on one like it");
  } else {
    held_.push_back(std::move(message));
    send_held();
  }
}

void BrokerSession::send_held() {
  for (; !held_.empty(); held_.pop_front()) {
    Outgoing& next = held_.front();
    if (hang_up_filter_.is_searching() ? !window_->empty() : next.message.qos > 0 && !window_->takes_acknowledged())
      return;
    const TimePoint now = Clock::now();
    const RequestId id = paho_client_->publish(next.message, next.correlation);
    window_->add_message(id, std::move(next), now);
    ++status_.published;
    sender_woken_ = false;
    if (hang_up_filter_.is_searching() ? window_->ends_unanswerable() : window_->needs_round_trip()) round_trip();
  }
}

TimePoint BrokerSession::prepare_wait(TimePoint now) {
  if (phase_ == Phase::waiting) return reconnect_.due();
  if (phase_ == Phase::connecting) return phase_began_ + kConnectLimit;
  if (phase_ == Phase::disconnecting) return TimePoint::max();

  // Paho's sender can miss its wake-up and then sleeps for a second, unless another request comes.
  const bool overdue = now >= window_->overdue_at(written_).value_or(TimePoint::max());
  const Duration period = round_trip_period(config_);
  if (overdue || now >= window_->last_asked() + period) round_trip();
  sender_woken_ = sender_woken_ || overdue;
  // Otherwise answers are left until the next look, which saves a wake-up for each event.
  if (sender_woken_ || room(Priority::live) == 0 || room(Priority::bulk) == 0) paho_client_->wake_on_answer();

  TimePoint due = std::min(window_->last_asked() + period, window_->overdue_at(written_).value_or(TimePoint::max()));
  if (const auto asked = unanswered_since()) {
    due = std::min(due, std::max(*asked, window_->last_answered()) + answer_timeout(config_));
  }
  return is_up() && !postponed_.empty() ? std::min(due, postponed_until_) : due;
}

void BrokerSession::close() {
  phase_ = Phase::closing;
  send({offline_});
}

}  // namespace io2mqtt::mqtt::client

#pragma once

#include <deque>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "device/overview.hpp"
#include "mqtt/client/broker_limits.hpp"
#include "mqtt/client/broker_problems.hpp"
#include "mqtt/client/hang_up_filter.hpp"
#include "mqtt/client/liveness.hpp"
#include "mqtt/client/paho_client.hpp"
#include "mqtt/client/reconnect_policy.hpp"
#include "mqtt/client/retry_queue.hpp"
#include "mqtt/client/send_window.hpp"
#include "mqtt/client/subscriptions.hpp"
#include "mqtt/publish/outgoing.hpp"

namespace io2mqtt::mqtt::client {

/// How long the broker may be silent, and how old a command may be.
Duration answer_timeout(const MqttConfig& config);

/// Keeps a connection to one of the brokers for ever: it subscribes, checks that the broker answers, and keeps within
/// the broker's limits and the speed of the line. One thread calls it.
class BrokerSession {
 public:
  /// `failed`: an attempt to connect has failed.
  enum class Change : uint8_t { none, began, ended, failed };

  /// Counts into `status`, which outlives it.
  BrokerSession(MqttConfig config, std::string client_id, PahoClient::Callbacks callbacks, BrokerStatus& status);
  BrokerSession(BrokerSession&&) = delete;

  /// In force at once, and in every later session.
  void set_filters(const std::vector<std::string>& filters);
  /// For the session that is up, asks for what others publish on `topic`, which `filter` covers. The broker may refuse.
  void follow(const std::string& topic, const std::string& filter);
  /// Whether follow() makes the broker send back the topic's retained message.
  bool follow_brings_retained() const { return !reconnect_.v5(); }

  /// Takes in what has happened, and connects when that is due. May wait for some seconds, but not while it is up.
  Change advance(TimePoint now);
  /// To be called after sending. Returns when advance() is due, unless `wake` is called before.
  TimePoint prepare_wait(TimePoint now);

  bool is_up() const { return phase_ == Phase::up; }
  /// These four are about the session that is up.
  const BrokerLimits& limits() const { return limits_; }
  bool has_received() const { return has_received_; }
  /// The broker has acknowledged a message, or cannot because it has no QoS 1.
  bool has_accepted() const { return has_accepted_ || limits_.max_qos == 0; }
  BrokerProblems& problems() { return problems_; }

  size_t room(Priority priority) const;
  /// Events that the broker refused are waiting for another try, and later ones must wait too.
  bool is_retrying_events() const { return retries_.holds_events(); }
  /// Takes it even without room, so that messages which belong together can go together.
  void send(Outgoing message);

  /// Sends `offline` after all else, and disconnects. Until the change `ended`, advance() and prepare_wait() are still
  /// due.
  void close();

 private:
  enum class Phase : uint8_t { waiting, connecting, subscribing, up, closing, disconnecting };

  void dial();
  void fail_to_connect(std::optional<int> code);
  void open(const BrokerLimits& limits);
  void begin(TimePoint now);
  void take_answer(const PahoClient::Answer& answer);
  Change watch(TimePoint now);
  Change end(const std::string& reason, bool silent, TimePoint now);
  /// Notes a SUBSCRIBE or an UNSUBSCRIBE that was just made.
  RequestId asked(RequestId id);
  void round_trip();
  Duration round_trip_period() const;
  void send_held();
  std::string log_refusal(const Outgoing& message, const std::string& reason);
  void drop(const Outgoing& message, const std::string& reason);

  const MqttConfig config_;
  const std::string client_id_;
  const PahoClient::Callbacks callbacks_;
  const Message offline_;
  const std::string unused_filter_;
  BrokerStatus& status_;
  BrokerProblems problems_;
  ReconnectPolicy reconnect_;
  HangUpFilter hang_up_filter_;
  Subscriptions subscriptions_;
  std::set<std::string> followed_;

  Phase phase_ = Phase::waiting;
  TimePoint phase_began_;
  TimePoint last_watched_;
  bool steady_ = false;
  bool has_received_ = false;
  bool has_accepted_ = false;
  BrokerLimits limits_;
  std::optional<PahoClient> paho_client_;
  std::optional<SendWindow> window_;
  Liveness liveness_;
  std::deque<Outgoing> held_;  ///< Until the window takes them.
  RetryQueue retries_;
  TimePoint drop_shown_until_ = TimePoint::max();
  RequestId written_ = 0;
  bool wants_answer_ = false;  ///< The next answer is to wake the thread.
};

}  // namespace io2mqtt::mqtt::client

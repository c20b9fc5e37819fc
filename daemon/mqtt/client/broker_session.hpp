#pragma once

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "device/overview.hpp"
#include "mqtt/client/hang_up_filter.hpp"
#include "mqtt/client/paho_client.hpp"
#include "mqtt/client/reconnect_policy.hpp"
#include "mqtt/client/send_window.hpp"
#include "mqtt/publish/outgoing.hpp"

namespace io2mqtt::mqtt::client {

/// How long the broker may be silent, and how old a command may be.
Duration answer_timeout(const MqttConfig& config);

/// Keeps a connection to one of the brokers for ever: it subscribes, checks that the broker answers, and limits the
/// rate of sending. One thread calls it.
class BrokerSession {
 public:
  enum class Change : uint8_t { none, began, ended };

  /// Counts into `status`, which outlives it.
  BrokerSession(MqttConfig config, std::string client_id, PahoClient::Callbacks callbacks, BrokerStatus& status);

  /// In force at once, and in every later session.
  void set_filters(const std::vector<std::string>& filters);

  /// Takes in what has happened, and connects when that is due. May wait for some seconds, but not while it is up.
  Change advance(TimePoint now);
  /// To be called after sending. Returns when advance() is due, unless `wake` is called before.
  TimePoint prepare_wait(TimePoint now);

  bool is_up() const { return phase_ == Phase::up; }
  size_t room(Priority priority) const;
  /// Takes it even without room, so that messages which belong together can go together.
  void send(Outgoing message);

  /// Sends `offline` after all else, and disconnects. Until the change `ended`, advance() and prepare_wait() are still
  /// due.
  void close();

 private:
  enum class Phase : uint8_t { waiting, connecting, subscribing, up, closing, disconnecting };

  void dial(TimePoint now);
  void fail_to_connect(std::optional<int> code);
  void take_answer(const PahoClient::Answer& answer);
  Change watch(const PahoClient::Report& report, TimePoint now);
  /// Since when the broker has owed an answer, not counting a pause of the gateway itself.
  std::optional<TimePoint> unanswered_since() const;
  Change end(const std::string& reason, bool silent, TimePoint now);
  void subscribe(const std::string& filter);
  void round_trip();
  void send_held();
  void log_refusal(const Outgoing& message, const std::string& reason);
  void drop(const Outgoing& message, const std::string& reason);

  const MqttConfig config_;
  const std::string client_id_;
  const PahoClient::Callbacks callbacks_;
  const Message offline_;
  const std::string unused_filter_;
  BrokerStatus& status_;
  ReconnectPolicy reconnect_;
  HangUpFilter hang_up_filter_;
  std::set<std::string> filters_;
  std::map<std::string, TimePoint> next_refusal_log_;

  Phase phase_ = Phase::waiting;
  TimePoint phase_began_;
  TimePoint last_watched_;
  TimePoint running_since_;
  bool steady_ = false;
  std::optional<PahoClient> paho_client_;
  std::optional<SendWindow> window_;
  std::deque<Outgoing> held_;       ///< Until the window takes them.
  std::deque<Outgoing> postponed_;  ///< Refused for a quota, and to be sent again.
  TimePoint postponed_until_;
  std::map<RequestId, std::string> subscribing_;
  size_t packet_limit_ = SIZE_MAX;
  RequestId written_ = 0;
  bool sender_woken_ = false;
};

}  // namespace io2mqtt::mqtt::client

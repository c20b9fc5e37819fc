#pragma once

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "device/overview.hpp"
#include "mqtt/connection.hpp"
#include "mqtt/dialer.hpp"
#include "mqtt/outgoing.hpp"
#include "mqtt/quarantine.hpp"
#include "mqtt/window.hpp"

namespace io2mqtt::broker {

/// How long the broker may be silent, and how old a command may be.
Duration patience(const MqttConfig& config);

/// Keeps a connection to one of the brokers for ever: subscribed, watched, and fed no faster than it takes messages.
/// One thread calls it.
class Session {
 public:
  enum class Change : uint8_t { none, began, ended };

  /// Counts into `status`, which outlives it.
  Session(MqttConfig config, std::string client_id, Connection::Callbacks callbacks, BrokerStatus& status);

  /// In force at once, and in every later session.
  void set_filters(const std::vector<std::string>& filters);

  /// Takes in what has happened, and connects when that is due. May wait for some seconds, but not while it is up.
  Change advance(TimePoint now);
  /// To be called after sending. Returns when advance() is due, unless `wake` is called before.
  TimePoint rest(TimePoint now);

  bool is_up() const { return phase_ == Phase::up; }
  size_t room(Lane lane) const;
  /// Takes it even without room, so that messages which belong together can go together.
  void send(Outgoing message);

  /// Sends `offline` after all else, and disconnects. Until the change `ended`, advance() and rest() are still due.
  void close();

 private:
  enum class Phase : uint8_t { waiting, connecting, subscribing, up, closing, disconnecting };

  void dial(TimePoint now);
  void fail_to_connect(std::optional<int> code);
  void take_answer(const Connection::Answer& answer);
  Change watch(const Connection::Report& report, TimePoint now);
  /// Since when the broker has owed an answer, not counting a pause of the gateway itself.
  std::optional<TimePoint> owed_since() const;
  Change end(const std::string& reason, bool silent, TimePoint now);
  void subscribe(const std::string& filter);
  void round_trip();
  void hand_over();
  void complain(const Outgoing& message, const std::string& reason);
  void give_up(const Outgoing& message, const std::string& reason);

  const MqttConfig config_;
  const std::string client_id_;
  const Connection::Callbacks callbacks_;
  const Message offline_;
  const std::string unused_filter_;
  BrokerStatus& status_;
  Dialer dialer_;
  Quarantine quarantine_;
  std::set<std::string> filters_;
  std::map<std::string, TimePoint> complained_;

  Phase phase_ = Phase::waiting;
  TimePoint phase_began_;
  TimePoint last_watched_;
  TimePoint running_since_;
  bool steady_ = false;
  std::optional<Connection> connection_;
  std::optional<Window> window_;
  std::deque<Outgoing> held_;       ///< Until the window takes them.
  std::deque<Outgoing> postponed_;  ///< Refused for a quota, and to be sent again.
  TimePoint postponed_until_;
  std::map<Ticket, std::string> subscribing_;
  size_t packet_limit_ = SIZE_MAX;
  Ticket written_ = 0;
  bool nudged_ = false;
};

}  // namespace io2mqtt::broker

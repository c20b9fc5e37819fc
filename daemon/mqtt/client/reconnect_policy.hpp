#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "mqtt/client/broker_limits.hpp"
#include "util/backoff.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// A session that has lasted this long was not ended by something that it did at its start.
inline constexpr Duration kSteadySession = 10s;

/// Decides which URL and address to try next, in which version, with which features and when, and logs what changes.
/// Paho's own reconnect does not cover the first try, dials one address of a name only, and waits by the wall clock.
class ReconnectPolicy {
 public:
  enum class Failure : uint8_t {
    unreachable,
    wrong_version,
    hung_up,  ///< With no CONNACK, which is how some brokers say that they do not speak MQTT 5.
    other,
  };

  explicit ReconnectPolicy(const MqttConfig& config);

  const std::string& url() const { return brokers_[current_].url; }
  /// The URL's turn has just begun, and its name is to be looked up.
  bool needs_addresses() const { return addresses_.empty(); }
  /// Each is tried in turn, beginning with the one that worked last.
  void set_addresses(std::vector<std::string> addresses);
  const std::string& address() const { return addresses_.front(); }
  /// Whether address() was the first in the list that set_addresses() was given.
  bool is_first_address() const { return address() == first_address_; }
  bool v5() const { return v5_; }
  /// What the next connect may ask for.
  const BrokerLimits& limits() const { return brokers_[current_].limits; }
  TimePoint due() const { return due_; }
  /// Why there is no session.
  const std::string& error() const { return error_; }

  /// If the reason code refuses retained messages or QoS 1, the next connect does without. True if that is new.
  bool follow_refusal(int code);
  void failed(Failure failure, const std::string& reason, TimePoint now);
  void connected();
  /// The session has lasted kSteadySession.
  void steady();
  /// A broker that fell `silent` is tried last, because finding it still so takes long.
  void lost(const std::string& reason, bool silent, TimePoint now);

 private:
  struct Broker {
    std::string url;
    BrokerLimits limits;
    bool spoke_v5 = false;
    std::string preferred_address;
    std::map<std::string, size_t> hang_ups;  ///< In a row, for each address.
  };

  bool try_again_at_once(Failure failure);
  void turn_to(size_t index);
  bool is_flapping() const;
  void log_connected() const;

  std::vector<Broker> brokers_;
  MqttVersion version_;
  BrokerLimits configured_;
  Backoff backoff_;
  size_t current_ = 0;
  std::vector<std::string> addresses_;  ///< Those that are left in this turn.
  std::string first_address_;
  std::string reason_;    ///< For the failure of this turn.
  bool reached_ = false;  ///< `reason_` is from an address that could be reached.
  size_t failed_in_round_ = 0;
  size_t short_sessions_ = 0;
  bool v5_;
  TimePoint due_;
  std::string error_ = "not connected yet";
  std::set<std::string> logged_;  ///< In this outage.
};

}  // namespace io2mqtt::mqtt::client

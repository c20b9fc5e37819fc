#pragma once

#include <set>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "util/backoff.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// A session that has lasted this long was not ended by something that it did at its start.
inline constexpr Duration kSteadySession = 10s;

/// Decides which URL to try next, in which version and when, and logs what changes. Paho's own reconnect does not
/// cover the first try, and waits by the wall clock.
class ReconnectPolicy {
 public:
  enum class Failure : uint8_t {
    wrong_version,
    hung_up,  ///< With no CONNACK, which is how some brokers say that they do not speak MQTT 5.
    other,
  };

  explicit ReconnectPolicy(const MqttConfig& config);

  const std::string& url() const { return brokers_[current_].url; }
  bool v5() const { return v5_; }
  TimePoint due() const { return due_; }
  /// Why there is no session.
  const std::string& error() const { return error_; }

  void failed(Failure failure, const std::string& reason, TimePoint now);
  void connected();
  /// The session has lasted kSteadySession.
  void steady();
  /// A broker that fell `silent` is tried last, because finding it still so takes long.
  void lost(const std::string& reason, bool silent, TimePoint now);

 private:
  struct Broker {
    std::string url;
    bool spoke_v5 = false;
    size_t hang_ups = 0;
  };

  bool try_again_at_once(Failure failure);
  void turn_to(size_t index);
  bool is_flapping() const;
  void log_connected() const;

  std::vector<Broker> brokers_;
  MqttVersion version_;
  Backoff backoff_;
  size_t current_ = 0;
  size_t failed_in_round_ = 0;
  size_t short_sessions_ = 0;
  bool v5_;
  TimePoint due_;
  std::string error_ = "not connected yet";
  std::set<std::string> logged_;  ///< In this outage.
};

}  // namespace io2mqtt::mqtt::client

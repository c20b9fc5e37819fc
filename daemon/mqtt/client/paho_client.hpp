#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "mqtt/client/broker_limits.hpp"
#include "mqtt/client/paho_socket.hpp"
#include "mqtt/message.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// Numbers a connection's requests. It may wrap.
using RequestId = uint32_t;

struct Delivery {
  Message message;  ///< A payload over the limit for commands is cut off one byte past it.
  std::string response_topic;
  std::optional<std::string> correlation;
  /// The longest that it can have been on its way from the broker. The broker writes in order, so it is younger than
  /// the last request that was answered ahead of it.
  Duration age_at_most{};
};

/// One try at a connection, through Paho, and the connection itself if it succeeds. It is never reused, so nothing that
/// Paho still held can go out later. One thread calls it.
class PahoClient {
 public:
  struct Options {
    std::string url;
    bool v5 = true;
    std::string client_id;
    Message will;
    BrokerLimits limits;  ///< Before the CONNACK. No message goes out retained if these or its limits forbid that.
  };

  /// Called on Paho's threads, which hold its lock: they must neither wait nor call back.
  struct Callbacks {
    std::function<void(Delivery)> delivered;
    std::function<void()> wake;
  };

  struct Answer {
    RequestId id = 0;
    int refusal = 0;  ///< A reason code, or 0.
    TimePoint time;
  };

  struct Report {
    std::optional<BrokerLimits> opened;  ///< Given once.
    std::vector<Answer> answers;
    RequestId written = 0;      ///< The last message of QoS 0 that has left Paho.
    bool has_received = false;  ///< Any message, so far.
    /// Set once it is over: the reason code of the CONNACK or DISCONNECT, or 0 if the broker gave none.
    std::optional<int> ended;
  };

  PahoClient(const MqttConfig& config, const Options& options, Callbacks callbacks);
  /// Unless disconnect() came first, the broker publishes the will.
  ~PahoClient();

  Report take_report();
  /// Opening and ending always call `wake`. This makes the next answer do so too, or one that is already waiting.
  void wake_on_answer();
  SentBytes sent_bytes();

  RequestId publish(const Message& message, const std::optional<std::string>& correlation);
  RequestId subscribe(const std::string& filter);
  /// With MQTT 5, the broker sends neither what it has retained nor the gateway's own messages.
  RequestId subscribe_to_changes(const std::string& filter);
  RequestId unsubscribe(const std::string& filter);
  void disconnect();

 private:
  class Client;
  std::unique_ptr<Client> client_;
};

}  // namespace io2mqtt::mqtt::client

#include "mqtt/client/paho_client.hpp"

#include <mqtt/async_client.h>
#include <sched.h>

#include <algorithm>
#include <cstdlib>
#include <mutex>
#include <unordered_map>
#include <utility>

#include "device/commands/command.hpp"
#include "mqtt/client/endpoint.hpp"
#include "util/log.hpp"

#ifdef __SANITIZE_THREAD__
// Paho is not instrumented, so ThreadSanitizer does not see it count references, and takes the freeing of a token or a
// message for a race.
extern "C" const char* __tsan_default_suppressions() {
  return "race:std::shared_ptr<mqtt::*>::~shared_ptr\n"
         "race:mqtt::async_client::remove_token\n";
}
#endif

namespace io2mqtt::mqtt::client {
namespace {

using Property = ::mqtt::property;

/// Paho holds a message that arrives three times over, so the broker is asked not to send anything larger.
constexpr int kLargestPacketIn = 16 << 20;
constexpr int kFirstRefusalCode = 0x80;

/// With no file persistence and no offline buffer, which leaks what it drops. The backlog stays in our own queues.
std::unique_ptr<::mqtt::async_client> make_paho_client(const std::string& url, const std::string& id, int version) {
  const auto options =
      ::mqtt::create_options_builder().mqtt_version(version).max_buffered_messages(UINT16_MAX).finalize();
  return std::make_unique<::mqtt::async_client>(url, id, options, nullptr);
}

void prepare_paho() {
  // Paho would send even a connection to loopback through the proxy that the environment names for the web.
  unsetenv("http_proxy");
  unsetenv("https_proxy");
  // When its last client goes, Paho stops its threads, which takes up to a second. This one is never used, and stays.
  [[maybe_unused]] static const auto* const volatile idle_client =
      make_paho_client("mqtt://127.0.0.1", "idle", MQTTVERSION_5).release();
}

/// Paho's threads and their caller take the same locks many times for one message. A caller that takes the processor
/// from them whenever one comes free doubles their cost. Paho's threads must have been started, or they would inherit
/// this.
void stop_preempting() {
  const sched_param none{};
  if (sched_getscheduler(0) == SCHED_OTHER) sched_setscheduler(0, SCHED_BATCH, &none);
}

::mqtt::connect_options make_connect_options(const MqttConfig& config, const PahoClient::Options& options) {
  ::mqtt::connect_options connect;
  connect.set_mqtt_version(options.v5 ? MQTTVERSION_5 : MQTTVERSION_3_1_1);
  if (options.v5) {
    connect.set_clean_start(true);
    connect.set_properties({{Property::MAXIMUM_PACKET_SIZE, kLargestPacketIn}});
  } else {
    connect.set_clean_session(true);
  }
  connect.set_keep_alive_interval(config.keepalive);
  const Message& will = options.will;
  connect.set_will(::mqtt::will_options(will.topic, will.payload, std::min(will.qos, options.limits.max_qos),
                                        will.retained && options.limits.retain));
  if (!config.username.empty()) connect.set_user_name(config.username);
  if (!config.password.empty()) connect.set_password(config.password);
  if (Endpoint::of(options.url).tls) {
    ::mqtt::ssl_options tls;
    tls.set_enable_server_cert_auth(true);
    tls.set_verify(true);
    tls.set_trust_store(config.tls.ca_file);
    tls.set_key_store(config.tls.cert_file);
    tls.set_private_key(config.tls.key_file);
    if (!config.tls.alpn.empty()) tls.set_alpn_protos({config.tls.alpn});
    connect.set_ssl(tls);
  }
  return connect;
}

template <class T>
std::optional<T> find_property(const ::mqtt::properties& properties, Property::code code) {
  if (!properties.contains(code)) return std::nullopt;
  return ::mqtt::get<T>(properties, code);
}

BrokerLimits within_connack(BrokerLimits limits, const ::mqtt::properties& connack) {
  if (const auto most = find_property<uint16_t>(connack, Property::RECEIVE_MAXIMUM)) limits.unacknowledged = *most;
  if (const auto most = find_property<uint32_t>(connack, Property::MAXIMUM_PACKET_SIZE)) limits.packet_bytes = *most;
  if (find_property<uint8_t>(connack, Property::MAXIMUM_QOS) == 0) limits.max_qos = 0;
  if (find_property<uint8_t>(connack, Property::RETAIN_AVAILABLE) == 0) limits.retain = false;
  if (find_property<uint8_t>(connack, Property::WILDCARD_SUBSCRIPTION_AVAILABLE) == 0) limits.wildcards = false;
  if (const auto seconds = find_property<uint16_t>(connack, Property::SERVER_KEEP_ALIVE); seconds > 0) {
    limits.keepalive = Seconds(*seconds);
  }
  return limits;
}

void* context_of(RequestId id) { return reinterpret_cast<void*>(static_cast<uintptr_t>(id)); }
RequestId id_of(const ::mqtt::token& token) { return reinterpret_cast<uintptr_t>(token.get_user_context()); }

}  // namespace

/// Paho calls back with its own lock held, so Paho is never called with ours.
class PahoClient::Client : public ::mqtt::iaction_listener {
 public:
  Client(const MqttConfig& config, const Options& options, Callbacks callbacks)
      : v5_(options.v5), metered_(config.metered), callbacks_(std::move(callbacks)), limits_(options.limits) {
    attempt([&] {
      static std::once_flag prepared;
      std::call_once(prepared, prepare_paho);
      paho_ = make_paho_client(options.url, options.client_id, v5_ ? MQTTVERSION_5 : MQTTVERSION_3_1_1);
      // Setting a callback once a connect is under way can deadlock.
      paho_->set_message_callback([this](const ::mqtt::const_message_ptr& message) { deliver(*message); });
      paho_->set_connection_lost_handler([this](const std::string&) { end(0); });
      paho_->set_disconnected_handler([this](const ::mqtt::properties&, ::mqtt::ReasonCode code) { end(code); });
      PahoSocket::watch_for_connack();
      paho_->connect(make_connect_options(config, options), nullptr, *this);
      stop_preempting();
    });
  }

  ~Client() override {
    if (const std::lock_guard lock(mutex_); !disconnecting_) socket_.abort();
    paho_.reset();
  }

  Report take_report() {
    const std::lock_guard lock(mutex_);
    wake_on_answer_ = false;
    return std::exchange(report_,
                         {.written = report_.written, .has_received = report_.has_received, .ended = report_.ended});
  }

  SentBytes sent_bytes() {
    const std::lock_guard lock(mutex_);
    return socket_.sent();
  }

  void wake_on_answer() {
    std::unique_lock lock(mutex_);
    wake_on_answer_ = true;
    if (report_.answers.empty()) return;
    lock.unlock();
    callbacks_.wake();
  }

  RequestId publish(const Message& message, const std::optional<std::string>& correlation) {
    ::mqtt::properties properties;
    if (correlation && v5_) properties.add({Property::CORRELATION_DATA, *correlation});
    const auto outgoing =
        std::make_shared<const ::mqtt::message>(message.topic, message.payload.data(), message.payload.size(),
                                                message.qos, message.retained && limits_.retain, properties);
    return request(message.qos > 0, [&](void* context) { paho_->publish(outgoing, context, *this); });
  }

  /// At QoS 0: a clean session gets nothing again in any case, and a broker may hold back messages of QoS 1 while it
  /// answers later requests, which would make Delivery::age_at_most untrue.
  RequestId subscribe(const std::string& filter) {
    return request(true, [&](void* context) { paho_->subscribe(filter, 0, context, *this); });
  }

  RequestId subscribe_to_changes(const std::string& filter) {
    const ::mqtt::subscribe_options options(true, false, ::mqtt::subscribe_options::DONT_SEND_RETAINED);
    if (!v5_) return subscribe(filter);
    return request(true, [&](void* context) { paho_->subscribe(filter, 0, context, *this, options); });
  }

  RequestId unsubscribe(const std::string& filter) {
    return request(true, [&](void* context) { paho_->unsubscribe(filter, context, *this); });
  }

  void disconnect() {
    disconnecting_ = true;
    attempt([&] { paho_->disconnect(0, nullptr, *this); });
  }

 private:
  template <class Call>
  void attempt(const Call& call) {
    try {
      call();
    } catch (const ::mqtt::exception& error) {
      log::debug("broker: {}", error.what());
      end(0);
    }
  }

  template <class Call>
  RequestId request(bool gets_answer, const Call& call) {
    const RequestId id = ++last_id_;
    if (gets_answer) {
      const std::lock_guard lock(mutex_);
      asked_[id] = Clock::now();
    }
    attempt([&] { call(context_of(id)); });
    return id;
  }

  void on_success(const ::mqtt::token& token) override {
    switch (token.get_type()) {
      case ::mqtt::token::CONNECT: open(token.get_connect_response().get_properties()); break;
      case ::mqtt::token::DISCONNECT: end(0); break;
      default: answer(id_of(token), 0);
    }
  }

  /// The broker's codes are positive, and Paho's own are negative.
  void on_failure(const ::mqtt::token& token) override {
    const int code = token.get_return_code() != 0 ? token.get_return_code() : token.get_reason_code();
    if (token.get_type() != ::mqtt::token::CONNECT && code >= kFirstRefusalCode) {
      answer(id_of(token), code);
    } else if (token.get_type() == ::mqtt::token::CONNECT || token.get_type() == ::mqtt::token::DISCONNECT) {
      end(std::max(code, 0));
    }
  }

  void open(const ::mqtt::properties& properties) {
    PahoSocket socket = PahoSocket::of_last_connack();
    if (!socket)
      log::warning("cannot get at the MQTT library's socket, so commands may be slower; check the limit on open files");
    {
      const std::lock_guard lock(mutex_);
      socket_ = std::move(socket);
      limits_ = within_connack(limits_, properties);
      report_.opened = limits_;
    }
    callbacks_.wake();
  }

  void end(int code) {
    {
      const std::lock_guard lock(mutex_);
      if (report_.ended.value_or(0) == 0) report_.ended = code;
    }
    callbacks_.wake();
  }

  void answer(RequestId id, int refusal) {
    std::unique_lock lock(mutex_);
    const auto asked = asked_.find(id);
    if (asked == asked_.end()) {
      report_.written = id;
      return;
    }
    fresh_since_ = std::max(fresh_since_, asked->second);
    asked_.erase(asked);
    report_.answers.push_back({id, refusal, Clock::now()});
    if (asked_.empty() && !metered_) socket_.acknowledge_now();
    if (!std::exchange(wake_on_answer_, false)) return;
    lock.unlock();
    callbacks_.wake();
  }

  void deliver(const ::mqtt::message& message) {
    const ::mqtt::properties& properties = message.get_properties();
    Delivery delivery{
        {message.get_topic(), message.get_payload().substr(0, kMaxCommandBytes + 1), 0, message.is_retained()},
        find_property<std::string>(properties, Property::RESPONSE_TOPIC).value_or(""),
        find_property<std::string>(properties, Property::CORRELATION_DATA)};
    {
      const std::lock_guard lock(mutex_);
      delivery.age_at_most = Clock::now() - fresh_since_;
    }
    callbacks_.delivered(std::move(delivery));
    const std::lock_guard lock(mutex_);
    report_.has_received = true;
    if (!metered_) socket_.acknowledge_now();
  }

  const bool v5_;
  const bool metered_;
  const Callbacks callbacks_;
  BrokerLimits limits_;  ///< It does not change once the report has said `opened`.
  std::unique_ptr<::mqtt::async_client> paho_;
  RequestId last_id_ = 0;
  bool disconnecting_ = false;

  std::mutex mutex_;
  Report report_;
  std::unordered_map<RequestId, TimePoint> asked_;
  TimePoint fresh_since_ = Clock::now();
  bool wake_on_answer_ = false;
  PahoSocket socket_;
};

PahoClient::PahoClient(const MqttConfig& config, const Options& options, Callbacks callbacks)
    : client_(std::make_unique<Client>(config, options, std::move(callbacks))) {}

PahoClient::~PahoClient() = default;

PahoClient::Report PahoClient::take_report() { return client_->take_report(); }
void PahoClient::wake_on_answer() { client_->wake_on_answer(); }
SentBytes PahoClient::sent_bytes() { return client_->sent_bytes(); }

RequestId PahoClient::publish(const Message& message, const std::optional<std::string>& correlation) {
  return client_->publish(message, correlation);
}

RequestId PahoClient::subscribe(const std::string& filter) { return client_->subscribe(filter); }
RequestId PahoClient::subscribe_to_changes(const std::string& filter) { return client_->subscribe_to_changes(filter); }
RequestId PahoClient::unsubscribe(const std::string& filter) { return client_->unsubscribe(filter); }
void PahoClient::disconnect() { client_->disconnect(); }

}  // namespace io2mqtt::mqtt::client

#include "mqtt/client/reconnect_policy.hpp"

#include <algorithm>
#include <utility>

#include "util/log.hpp"

namespace io2mqtt::mqtt::client {
namespace {

constexpr size_t kFlapsLogged = 5;
constexpr int kRetainNotSupported = 0x9a;
constexpr int kQosNotSupported = 0x9b;

}  // namespace

ReconnectPolicy::ReconnectPolicy(const MqttConfig& config)
    : version_(config.version),
      configured_{.retain = config.retain, .max_qos = config.max_qos},
      backoff_(250ms, config.metered ? 60s : 5s),
      v5_(version_ != MqttVersion::v311) {
  for (const std::string& url : config.urls) brokers_.push_back({url, configured_});
}

void ReconnectPolicy::set_addresses(std::vector<std::string> addresses) {
  Broker& broker = brokers_[current_];
  addresses_ = std::move(addresses);
  first_address_ = addresses_.front();
  std::rotate(addresses_.begin(), std::ranges::find(addresses_, broker.preferred_address), addresses_.end());
  std::erase_if(broker.hang_ups,
                [this](const auto& entry) { return std::ranges::count(addresses_, entry.first) == 0; });
}

bool ReconnectPolicy::follow_refusal(int code) {
  BrokerLimits& allowed = brokers_[current_].limits;
  if (code == kRetainNotSupported) return std::exchange(allowed.retain, false);
  return code == kQosNotSupported && std::exchange(allowed.max_qos, 0) != 0;
}

bool ReconnectPolicy::try_again_at_once(Failure failure) {
  if (addresses_.empty()) return false;
  Broker& broker = brokers_[current_];
  size_t& hang_ups = broker.hang_ups[address()];
  hang_ups = failure == Failure::hung_up ? hang_ups + 1 : 0;
  // A broker that is just starting seems to hang up too, and must not be taken for an old one.
  if (hang_ups == 1) return true;
  const bool seems_old = failure == Failure::hung_up && hang_ups % (broker.spoke_v5 ? 8 : 2) == 0;
  if (version_ != MqttVersion::automatic || !v5_ || !(seems_old || failure == Failure::wrong_version)) return false;
  v5_ = false;
  // Paho now and then closes a new connection by itself, so 3.1.1 gets a second chance as well.
  hang_ups = 0;
  return true;
}

void ReconnectPolicy::turn_to(size_t index) {
  current_ = index % brokers_.size();
  v5_ = version_ != MqttVersion::v311;
  addresses_.clear();
  reason_.clear();
  reached_ = false;
}

void ReconnectPolicy::failed(Failure failure, const std::string& reason, TimePoint now) {
  due_ = now;
  if (try_again_at_once(failure)) return;
  // A refused login at one address says more than a refused connection at another.
  if (reason_.empty() || (!reached_ && failure != Failure::unreachable)) {
    reason_ = reason;
    reached_ = failure != Failure::unreachable;
  }
  if (addresses_.size() > 1) {
    addresses_.erase(addresses_.begin());
    v5_ = version_ != MqttVersion::v311;
    return;
  }
  error_ = fmt::format("cannot connect to the broker at {}: {}", url(), reason_);
  if (logged_.insert(error_).second) log::warning("{}", error_);
  turn_to(current_ + 1);
  if (++failed_in_round_ % brokers_.size() == 0) due_ += backoff_.next();
}

bool ReconnectPolicy::is_flapping() const { return short_sessions_ >= kFlapsLogged; }

void ReconnectPolicy::log_connected() const {
  log::info("connected to the broker at {} (MQTT {})", url(), v5_ ? "5" : "3.1.1");
}

void ReconnectPolicy::connected() {
  brokers_[current_].spoke_v5 = v5_;
  brokers_[current_].hang_ups.clear();
  brokers_[current_].preferred_address = address();
  failed_in_round_ = 0;
  error_.clear();
  if (is_flapping()) return;
  logged_.clear();
  log_connected();
}

void ReconnectPolicy::steady() {
  if (is_flapping()) log_connected();
  logged_.clear();
  short_sessions_ = 0;
  // The broker may have been given the feature by the next connect.
  brokers_[current_].limits = configured_;
  backoff_.reset();
}

void ReconnectPolicy::lost(const std::string& reason, bool silent, TimePoint now) {
  error_ = fmt::format("lost the broker at {}: {}", url(), reason);
  if (!is_flapping()) log::warning("{}", error_);
  if (++short_sessions_ == kFlapsLogged) {
    log::warning(
        "the broker at {} keeps ending the session, and no more of this is logged until one lasts; see its log, and "
        "check that no other client has the same mqtt.client_id",
        url());
  }
  if (silent) brokers_[current_].preferred_address = addresses_[1 % addresses_.size()];
  turn_to(silent ? current_ + 1 : 0);
  // The first few are retried quickly, whatever the outage before them cost.
  if (!is_flapping()) backoff_.reset();
  due_ = now + backoff_.next();
}

}  // namespace io2mqtt::mqtt::client

#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "mqtt/client/paho_client.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// The topic filters that are wanted, and which of them the broker has granted. A refused one is asked for again, so
/// that a corrected access list takes effect without a new session.
class Subscriptions {
 public:
  using Request = std::function<RequestId(const std::string& filter)>;

  Subscriptions(Request subscribe, Request unsubscribe)
      : subscribe_(std::move(subscribe)), unsubscribe_(std::move(unsubscribe)) {}

  void set(const std::vector<std::string>& filters);
  /// Without `wildcards`, the filters that hold one are left out.
  void connected(bool wildcards);
  void disconnected();

  /// True if problem() may have changed.
  bool take_answer(const PahoClient::Answer& answer);
  bool are_answered() const { return pending_.empty(); }
  void retry_if_due(TimePoint now);
  TimePoint due() const { return retry_at_; }

  /// Empty unless one is refused.
  std::string problem() const;

 private:
  bool is_usable(const std::string& filter) const;
  void subscribe(const std::string& filter);

  Request subscribe_;
  Request unsubscribe_;
  std::set<std::string> wanted_;
  std::map<RequestId, std::string> pending_;
  std::map<std::string, int> refused_;  ///< With the reason code.
  TimePoint retry_at_ = TimePoint::max();
  bool connected_ = false;
  bool wildcards_ = true;
};

}  // namespace io2mqtt::mqtt::client

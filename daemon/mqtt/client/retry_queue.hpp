#pragma once

#include <deque>
#include <string>

#include "mqtt/publish/outgoing.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// Messages that the broker refused for a reason that may pass, such as a full queue. They are sent again each second.
class RetryQueue {
 public:
  /// Takes the message, unless the reason code is final or the message has been refused for too long.
  bool add(publish::Outgoing& message, int code, TimePoint now);
  /// A newer retained message goes to this topic, and an older one must not be sent after it.
  void supersede(const std::string& topic);
  /// All of them, in order, once they are due.
  std::deque<publish::Outgoing> take_due(TimePoint now);
  TimePoint due() const { return messages_.empty() ? TimePoint::max() : due_; }

  /// Later events would overtake these.
  bool holds_events() const;
  /// No more bulk messages should be sent until some have gone.
  bool is_long() const;

 private:
  std::deque<publish::Outgoing> messages_;
  TimePoint due_;
};

}  // namespace io2mqtt::mqtt::client

#pragma once

#include <map>
#include <optional>
#include <string>

#include "util/time.hpp"

namespace io2mqtt::mqtt::home_assistant {

/// Says which discovery topic may be sent when. Few messages are under way at once, so that however slow the path to
/// the broker is, a result or a state never waits behind more than those.
class Pacer {
 public:
  /// The topic is to be sent once, not before `earliest`. Topics with the same time keep their order.
  void want(const std::string& topic, TimePoint earliest);
  /// Nothing is sent before then.
  void pause_until(TimePoint time);
  /// A new session began: nothing is wanted, and nothing is under way.
  void reset();

  std::optional<std::string> take(TimePoint now);
  void sent(const std::string& topic, size_t bytes, TimePoint now);
  void delivered(const std::string& topic);
  TimePoint due() const;

 private:
  using Queue = std::multimap<TimePoint, std::string>;

  Queue queue_;
  std::map<std::string, Queue::iterator> queued_;
  std::map<std::string, TimePoint> under_way_;  ///< And when each is given up.
  TimePoint next_turn_;
};

}  // namespace io2mqtt::mqtt::home_assistant

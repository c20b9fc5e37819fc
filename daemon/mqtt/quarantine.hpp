#pragma once

#include <map>
#include <string>

#include "mqtt/outgoing.hpp"
#include "util/time.hpp"

namespace io2mqtt::broker {

/// MQTT 3.1.1 has no way to refuse a message but to hang up, and the message would be sent again for ever. This finds
/// such a message, and keeps its like from the broker for a while.
class Quarantine {
 public:
  /// Messages must go one at a time, so that a hang-up shows which was to blame.
  bool is_searching() const { return hang_ups_ >= 2; }

  /// A young session ended with messages under way; `only` is the message if there was just one. True if that is now
  /// barred.
  bool hung_up(const Outgoing* only, TimePoint now);
  /// The session has lasted.
  void steady();
  /// The broker has read a message of this size and gone on.
  void taken(size_t bytes);

  bool bars(const Outgoing& message, TimePoint now);

 private:
  size_t hang_ups_ = 0;
  std::string suspect_;
  size_t strikes_ = 0;
  size_t largest_taken_ = 0;
  std::map<std::string, size_t> barred_;  ///< For a topic, the size from which on it is barred.
  size_t too_large_ = SIZE_MAX;           ///< For every topic.
  TimePoint until_;
};

}  // namespace io2mqtt::broker

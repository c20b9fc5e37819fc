#pragma once

#include <map>
#include <string>

#include "mqtt/publish/outgoing.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// MQTT 3.1.1 has no way to refuse a message but to hang up, and the message would be sent again for ever. This finds
/// such a message, and blocks similar ones for a while.
class HangUpFilter {
 public:
  /// Messages must go one at a time, so that a hang-up shows which one caused it.
  bool is_searching() const { return hang_ups_ >= 2; }

  /// A new session ended with messages under way; `only` is the message if there was just one. True if that is now
  /// blocked.
  bool hung_up(const publish::Outgoing* only, TimePoint now);
  /// The session has lasted.
  void steady();
  /// The broker has read a message of this size and gone on.
  void taken(size_t bytes);

  bool blocks(const publish::Outgoing& message, TimePoint now);

 private:
  size_t hang_ups_ = 0;
  std::string suspect_;
  TimePoint suspect_since_;
  size_t repeats_ = 0;
  size_t largest_taken_ = 0;
  std::map<std::string, size_t> blocked_;  ///< For a topic, the size from which on it is blocked.
  size_t too_large_ = SIZE_MAX;            ///< For every topic.
  TimePoint until_;
};

}  // namespace io2mqtt::mqtt::client

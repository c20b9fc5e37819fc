#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "util/log_throttle.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// Keeps a list of what the broker refuses in this session, with one sentence for each kind, and logs new ones.
class BrokerProblems {
 public:
  enum class Kind : uint8_t { no_retain, no_qos, subscription, no_delivery, dots, dropped_message };

  /// `list` outlives this.
  explicit BrokerProblems(std::vector<std::string>& list) : list_(list) { list_.clear(); }

  /// An empty text ends the problem. Any other is logged when it is new.
  void report(Kind kind, const std::string& text, TimePoint now);
  /// As report(), but nothing is logged.
  void set(Kind kind, const std::string& text);
  void clear();

  /// Logs `line` unless one with the same `key` was logged in the last hour.
  void log_hourly(const std::string& key, const std::string& line, TimePoint now);

 private:
  std::vector<std::string>& list_;
  std::map<Kind, std::string> texts_;
  std::map<std::string, LogThrottle> throttles_;
};

}  // namespace io2mqtt::mqtt::client

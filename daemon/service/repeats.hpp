#pragma once

#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <tuple>
#include <vector>

#include "device/commands/command_parser.hpp"
#include "util/time.hpp"

namespace io2mqtt::service {

inline constexpr Millis kRepeatWindow = 1min;

/// The last minute's commands that had an id, so that a repeat gets the first result and no second write.
/// Any thread may call.
class Repeats {
 public:
  using Reply = std::function<void(const Result&)>;
  /// The module, the id, and a hash of what is asked.
  using Key = std::tuple<std::string, std::string, size_t>;

  static Key key_of(const std::string& module, const Command& command);

  /// True if the command is the first of its kind and must run. Either way `reply` is called with its result.
  bool begin(const Key& key, const Reply& reply, TimePoint now);
  void finish(const Key& key, const Result& result);

 private:
  struct Known {
    std::optional<Result> result;
    std::vector<Reply> waiting;
  };

  std::mutex mutex_;
  std::map<Key, Known> known_;
  std::deque<std::pair<TimePoint, std::map<Key, Known>::iterator>> by_age_;
};

}  // namespace io2mqtt::service

#pragma once

#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "device/module.hpp"
#include "device/values/trend.hpp"

namespace io2mqtt::service {

/// The modules by name, with what happened to each lately. Any thread may call.
class Fleet {
 public:
  enum class Log : uint8_t { events, results };

  /// Replaces a module of the same name, and keeps its logs.
  void put(const ModulePtr& module);
  void erase(const std::string& name);
  /// Null if there is none.
  ModulePtr find(const std::string& name) const;
  std::vector<ModulePtr> all() const;
  size_t size() const;
  struct Census {
    size_t online = 0;
    std::vector<std::string> problems;  ///< Each begins with its module's name.
  };
  Census census() const;

  void note(const std::string& name, Log log, std::string payload);
  /// Oldest first.
  std::vector<std::string> recent(const std::string& name, Log log) const;

  void sample_trends(TimePoint now);
  Trend trend(const std::string& name) const;

  /// The states whose values differ from those at the last call.
  std::vector<std::pair<std::string, std::shared_ptr<const Reading>>> take_changed_states();

 private:
  struct Entry {
    ModulePtr module;
    std::array<std::vector<std::string>, 2> logs;
    std::shared_ptr<const Reading> taken;
    Trend trend;
  };

  mutable std::mutex mutex_;
  std::map<std::string, Entry> entries_;
};

}  // namespace io2mqtt::service

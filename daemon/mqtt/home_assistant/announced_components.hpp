#pragma once

#include <map>
#include <string>
#include <vector>

#include "device/stored/outbox.hpp"
#include "mqtt/home_assistant/ids.hpp"

namespace io2mqtt::mqtt::home_assistant {

/// Which components may exist in Home Assistant under each discovery topic, kept across restarts. Devices that are
/// alike share one list, so a device costs its topic and a number.
class AnnouncedComponents {
 public:
  explicit AnnouncedComponents(KeyValueStore& key_values);

  std::vector<std::string> topics() const;
  bool has(const std::string& topic) const { return devices_.contains(topic); }
  Keys keys(const std::string& topic) const;

  /// Writes only what differs.
  void record(const std::string& topic, const Keys& keys);
  void forget(const std::string& topic);

 private:
  struct List {
    std::string number;
    size_t users = 0;
  };
  /// By the keys, each followed by a space.
  using Lists = std::map<std::string, List>;

  Lists::iterator acquire(const std::string& text);
  void release(Lists::iterator list);

  KeyValueStore& key_values_;
  Lists lists_;
  std::map<std::string, Lists::iterator> devices_;
  unsigned long last_number_ = 0;
};

}  // namespace io2mqtt::mqtt::home_assistant

#pragma once

#include <map>
#include <string>
#include <unordered_map>

#include "device/module.hpp"
#include "device/outbox.hpp"
#include "device/overview.hpp"
#include "mqtt/publish/name_queue.hpp"
#include "mqtt/publish/outgoing.hpp"
#include "mqtt/publish/topics.hpp"

namespace io2mqtt::mqtt::publish {

/// The retained topics of modules and buses: what the broker has of them, and what it still lacks. A message is made
/// when its turn comes, from the newest snapshot, so state is coalesced and no backlog grows.
class RetainedTopics {
 public:
  RetainedTopics(Topics topics, KeyValueStore& key_values, Send send);

  void set_module(const ModulePtr& module);
  void remove_module(const std::string& name);
  /// Returns the module if it has a new status.
  ModulePtr module_changed(const std::string& name);
  std::vector<ModulePtr> modules() const;

  void set_bus(const BusStatus& status);
  void remove_bus(const std::string& name);

  /// Moves everything to another base topic.
  void set_topics(Topics topics);

  /// The broker may have nothing: all is due again. What the store lists and we no longer have is cleared.
  void send_all_again();
  bool has_sent_all() const { return again_.empty(); }

  /// Each sends what is due for one module or bus, and returns false if nothing waited.
  bool send_live();
  bool send_bulk();
  /// Sends what is due for this module at once, ahead of the queues.
  void send_module(const std::string& name, Priority priority);

 private:
  struct Sent {
    ModuleSnapshot snapshot;
    Availability availability = Availability::unknown;
    size_t info_hash = 0;
  };

  struct Entry {
    ModulePtr module;
    std::shared_ptr<const ModuleStatus> seen;
    Sent sent;
  };

  void note(const std::string& stem, const std::string& kind);
  void note_all();
  void clear_next();

  Topics topics_;
  KeyValueStore& key_values_;
  Send send_;
  std::unordered_map<std::string, Entry> modules_;
  std::map<std::string, std::string> buses_;  ///< The payload of each.
  std::map<std::string, std::string> owned_;  ///< The kind of each stem that is in use.
  std::map<std::string, std::string> stale_;  ///< The kind of each stem that is to be cleared.
  NameQueue new_values_;
  NameQueue new_status_;
  NameQueue new_buses_;
  NameQueue again_;
};

}  // namespace io2mqtt::mqtt::publish

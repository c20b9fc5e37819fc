#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

#include "device/module.hpp"
#include "device/overview.hpp"
#include "device/stored/outbox.hpp"
#include "mqtt/publish/name_queue.hpp"
#include "mqtt/publish/outgoing.hpp"
#include "mqtt/publish/topics.hpp"
#include "util/time.hpp"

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
  std::vector<std::string> bus_names() const;

  /// Moves everything to another base topic.
  void set_topics(Topics topics);

  /// Whether the broker may still hold what an earlier session published. At first the store decides that.
  void set_has_old_topics(bool has) { has_old_topics_ = has; }
  /// The broker may have nothing: all is due again. What the store lists and we no longer have is cleared.
  void send_all_again(TimePoint now);
  Progress progress() const;
  /// While this is held, and for a moment after, only the availability of what we no longer have is cleared.
  void hold_clearing(bool held, TimePoint now);

  /// For a broker that retains nothing: each availability is due again, and `with_values` each state and settings too.
  void repeat(bool with_values);
  /// Someone has asked for the module's state, so the next one does not wait for `min_interval_ms`. `with_status` makes
  /// its info and availability due again.
  void request(const std::string& name, bool with_status);
  /// A state that waits for `min_interval_ms` is due now.
  void release(const std::string& name);
  void release_all();

  /// Each sends what is due for one module or bus, and returns false if nothing waited.
  bool send_live(TimePoint now);
  bool send_bulk(TimePoint now);
  /// When each will have more, unless something changes before.
  TimePoint live_due() const;
  TimePoint bulk_due() const;
  /// Sends what is due for this module at once, ahead of the queues and whatever its `min_interval_ms`.
  void send_now(const std::string& name, TimePoint now);

 private:
  struct Sent {
    ModuleSnapshot snapshot;
    Availability availability = Availability::unknown;
    size_t info_hash = 0;
    TimePoint state_time = TimePoint::min();  ///< min() lets the next state go at once.
  };

  struct Entry {
    ModulePtr module;
    std::shared_ptr<const ModuleStatus> seen;
    Sent sent;
    std::optional<TimePoint> delayed_until;  ///< Its place in `delayed_`.
  };

  void note(const std::string& stem, const std::string& kind);
  void note_all();
  bool is_in_use(const std::string& stem, const std::string& kind) const;
  void set_delay(const std::string& name, Entry& entry, std::optional<TimePoint> until);
  void send_module(const std::string& name, Priority priority, TimePoint now);
  void send_availability(const std::string& name, Entry& entry, Availability availability, Priority priority);
  TimePoint unread_due() const;
  void mark_next_unread(TimePoint now);
  void clear_next(TimePoint now);

  Topics topics_;
  KeyValueStore& key_values_;
  Send send_;
  std::unordered_map<std::string, Entry> modules_;
  std::map<std::string, std::string> buses_;  ///< The payload of each.
  std::map<std::string, std::string> stale_;  ///< The kind of each stem that is to be cleared.
  std::map<std::string, std::string> held_;   ///< The same, where the availability has been cleared.
  TimePoint clear_from_ = TimePoint::min();
  NameQueue new_values_;
  NameQueue new_status_;
  NameQueue new_buses_;
  NameQueue again_;
  bool again_first_ = false;
  std::set<std::pair<TimePoint, std::string>> delayed_;
  bool has_old_topics_;
  std::set<std::string> unread_;  ///< Modules whose first try had not ended when their turn in `again_` came.
  TimePoint unread_until_;
};

}  // namespace io2mqtt::mqtt::publish

#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <set>

#include "config/config.hpp"
#include "dial_in/listeners.hpp"
#include "mqtt/client/publisher.hpp"
#include "polling/reload.hpp"
#include "service/buses.hpp"
#include "service/fleet.hpp"
#include "store/store.hpp"

namespace io2mqtt::service {

/// Brings the running modules, buses and listeners in line with a configuration, by difference. The main thread calls
/// it, but for ask_to_admit().
class ConfigApplier {
 public:
  ConfigApplier(Fleet& fleet, link::Links& links, dial_in::Listeners& listeners, Buses& buses,
                mqtt::client::Publisher& publisher, store::Store& store)
      : fleet_(fleet),
        links_(links),
        listeners_(listeners),
        buses_(buses),
        publisher_(publisher),
        store_(store),
        key_values_(store.key_values()) {}

  struct Changes {
    size_t added = 0;
    size_t changed = 0;
    size_t removed = 0;
  };
  /// `renew_all` makes even unchanged modules start over from the store. Their links stay connected. It gives
  /// nothing if a stop has cut it short, and then only the stop may follow.
  std::optional<Changes> apply(const Config& config, bool renew_all = false);

  /// For `accept: "any"`, from any thread. The module is kept across restarts, like a configured one.
  void ask_to_admit(ModuleSpec spec, std::function<void(Expected<void>)> done);
  /// Answers what ask_to_admit() was given.
  void admit_waiting();

 private:
  std::vector<ModuleSpec> wanted(const Config& config);
  bool send_last_offs(const std::vector<ModulePtr>& modules);
  void remove(const polling::Reload& reload, const std::set<std::string>& names);
  polling::Member make_member(ModuleSpec spec);
  Expected<void> admit(ModuleSpec spec);

  Fleet& fleet_;
  link::Links& links_;
  dial_in::Listeners& listeners_;
  Buses& buses_;
  mqtt::client::Publisher& publisher_;
  store::Store& store_;
  KeyValueStore& key_values_;
  std::shared_ptr<Layouts> layouts_;
  Timing defaults_;
  bool accepts_any_ = false;
  bool is_cut_short_ = false;

  std::mutex mutex_;
  std::vector<std::pair<ModuleSpec, std::function<void(Expected<void>)>>> to_admit_;
};

}  // namespace io2mqtt::service

#pragma once

#include <functional>
#include <memory>
#include <mutex>

#include "config/config.hpp"
#include "link/links.hpp"
#include "mqtt/client/publisher.hpp"
#include "service/buses.hpp"
#include "service/fleet.hpp"

namespace io2mqtt::service {

/// Brings the running modules, buses and listeners in line with a configuration, by difference.
class ConfigApplier {
 public:
  ConfigApplier(Fleet& fleet, Links& links, Buses& buses, mqtt::client::Publisher& publisher, KeyValueStore& key_values)
      : fleet_(fleet), links_(links), buses_(buses), publisher_(publisher), key_values_(key_values) {}

  struct Changes {
    size_t added = 0;
    size_t changed = 0;
    size_t removed = 0;
  };
  /// `renew_all` makes even unchanged modules start over from the store. Their links stay connected.
  Changes apply(const Config& config, bool renew_all = false);

  /// For `accept: "any"`, from a caller's thread. The module is kept across restarts, like a configured one.
  Expected<void> admit(ModuleSpec spec);

 private:
  std::vector<ModuleSpec> wanted(const Config& config);
  bool profile_differs(const Module& module, const Catalog& catalog) const;
  void start(ModuleSpec spec);

  Fleet& fleet_;
  Links& links_;
  Buses& buses_;
  mqtt::client::Publisher& publisher_;
  KeyValueStore& key_values_;

  std::mutex mutex_;
  std::shared_ptr<Layouts> layouts_;
  Timing defaults_;
};

}  // namespace io2mqtt::service

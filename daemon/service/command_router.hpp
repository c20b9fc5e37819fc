#pragma once

#include "link/links.hpp"
#include "service/fleet.hpp"
#include "service/receipts.hpp"
#include "service/repeats.hpp"

namespace io2mqtt::service {

/// The one way from MQTT and HTTP to a module: checks a command, queues it on its link, and records its result.
class CommandRouter {
 public:
  CommandRouter(Fleet& fleet, link::Links& links, KeyValueStore& key_values)
      : fleet_(fleet), links_(links), receipts_(key_values, Instant::now()) {}

  /// From any thread. Never waits.
  void route(IncomingCommand request);

 private:
  void record(Module& module, const Result& result);

  Fleet& fleet_;
  link::Links& links_;
  Repeats repeats_;
  Receipts receipts_;
};

}  // namespace io2mqtt::service

#pragma once

#include "link/links.hpp"
#include "service/fleet.hpp"
#include "service/repeats.hpp"

namespace io2mqtt {

/// The one way from MQTT and HTTP to a module: checks a command, queues it on its link, and records its result.
class Dispatcher {
 public:
  Dispatcher(Fleet& fleet, Links& links) : fleet_(fleet), links_(links) {}

  /// From any thread. Never waits.
  void dispatch(Request request);

 private:
  void record(Module& module, const Result& result);

  Fleet& fleet_;
  Links& links_;
  Repeats repeats_;
};

}  // namespace io2mqtt

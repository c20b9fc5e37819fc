#pragma once

#include <functional>
#include <string>

#include "device/event.hpp"
#include "device/memory.hpp"
#include "device/module.hpp"

namespace io2mqtt {

/// Where links send what they learn. Called on links' threads, which have no descriptor but their own socket: a handler
/// may lock, notify and log, and nothing more.
struct LinkHandlers {
  std::function<void(const Module&)> changed;  ///< Also follows the events of a poll.
  std::function<void(const Module&, const Event&)> event;
  std::function<ModuleMemory(const Module&)> recall;
  /// With Urgency::now, false if it is not on disk.
  std::function<bool(const Module&, const ModuleMemory&, Urgency)> remember;
  /// A listener with `accept: "any"` met a module that is not configured. Adds it, or says why not.
  std::function<Expected<void>(const ModuleSpec&)> admit;
};

}  // namespace io2mqtt

#pragma once

#include <optional>

#include "device/event.hpp"
#include "device/module.hpp"
#include "device/stored/memory.hpp"

namespace io2mqtt::polling {

/// The rest of the gateway, as one link's polling sees it. Only save_now() waits.
class Host {
 public:
  virtual ~Host() = default;

  virtual WallTime wall_time() const = 0;
  /// It is the same for as long as the steady clock has run on.
  virtual uint64_t boot_id() const = 0;
  /// Nothing while the gateway has a session with the broker.
  virtual std::optional<TimePoint> broker_away_since() const = 0;
  /// The module's snapshot has news. It is also called after the events of a poll.
  virtual void changed(const Module& module) = 0;
  virtual void event(const Module& module, const Event& event) = 0;
  virtual ModuleMemory recall(const Module& module) = 0;
  virtual void remember(const Module& module, const ModuleMemory& memory, Urgency urgency) = 0;
  /// Waits until all that was remembered is on disk. False if the disk fails, or takes too long.
  virtual bool save_now() = 0;
};

}  // namespace io2mqtt::polling

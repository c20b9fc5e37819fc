#pragma once

#include <functional>
#include <string>

#include "device/event.hpp"
#include "device/module.hpp"
#include "device/stored/row_store.hpp"

namespace io2mqtt::polling {

/// The rest of the gateway, as one link's polling sees it. Nothing here waits.
class Host {
 public:
  virtual ~Host() = default;

  virtual WallTime wall_time() const = 0;
  /// It is the same for as long as the steady clock has run on, and never 0.
  virtual uint64_t boot_id() const = 0;
  /// The module's snapshot has news. It is also called after the events of a poll.
  virtual void changed(const Module& module) = 0;
  /// The snapshot already holds the reading that the event came from.
  virtual void event(const Module& module, const Event& event) = 0;
  virtual bool is_configured(const std::string& module) const = 0;
  virtual RowStore& rows() = 0;
  /// Hurries all that the store has been given to disk. `done` is called later on the link's thread, perhaps in the
  /// middle of a turn, and is followed by PollScheduler::review(). While the disk hangs it is not called.
  virtual void when_saved(std::function<void(bool on_disk)> done) = 0;
};

}  // namespace io2mqtt::polling

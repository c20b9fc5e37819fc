#pragma once

#include <memory>
#include <optional>

#include "device/tracker.hpp"
#include "link/handlers.hpp"
#include "link/reader.hpp"
#include "link/schedule.hpp"

namespace io2mqtt {

/// One module on a link: whether it is online, what it is, and what it holds. Only the link's thread uses it.
class Unit {
 public:
  Unit(ModulePtr module, std::shared_ptr<Layouts> layouts, const LinkHandlers& handlers, unsigned slot);

  const ModulePtr& module() const { return module_; }
  Schedule& schedule() { return schedule_; }
  bool is_online() const { return status_.availability == Availability::online; }
  /// Whether a write can go out with no read before it: the module is identified, and its connection is known to work.
  bool is_trusted(TimePoint now) const;
  unsigned failures() const { return failures_; }
  Target target() const { return {status_.unit_id, module_->spec.timing.timeout}; }

  /// The link has a new connection, on which another module may answer.
  void connected();
  /// `unit_id` serves if the configuration gives none.
  void dialled_in(std::string caller, uint8_t unit_id);
  void go_offline(const std::string& reason);

  /// Identifies the module if need be, reads it, and publishes the news. The error says why it did not work.
  /// `first_timeout` shortens the wait for a module that is likely to stay mute.
  Expected<void, Trouble> read(Wire& wire, ReadExtent at_least, std::optional<Millis> first_timeout = {});
  /// A request of a command went unanswered.
  void note_failure(const Trouble& trouble);

  /// Only once a read has worked.
  Tracker& tracker() { return *tracker_; }
  const Tracker& tracker() const { return *tracker_; }
  /// Stores and publishes it at once. False if it is not on disk.
  bool set_total(size_t point, Total total);
  ModuleMemory& memory() { return memory_; }
  const ModuleMemory& memory() const { return memory_; }
  /// Hands the memory, with the counters as they are now, to the store.
  bool remember(Urgency urgency);

 private:
  void adopt(Recognition recognition);
  void renew_status();
  void publish(const Tracker::Changes& news, bool status_may_differ);

  ModulePtr module_;
  std::shared_ptr<Layouts> layouts_;
  const LinkHandlers& handlers_;
  Schedule schedule_;
  ModuleMemory memory_;  ///< Without the counters, which the tracker has.
  ModuleStatus status_;
  std::shared_ptr<const Layout> tracked_layout_;
  std::unique_ptr<Tracker> tracker_;
  std::optional<Identity> identity_;
  bool recognised_ = false;
  bool read_since_recognised_ = false;
  unsigned failures_ = 0;
  TimePoint answered_at_;
  TimePoint reason_logged_at_;
};

}  // namespace io2mqtt

#pragma once

#include <map>
#include <string>

#include "polling/module/module_publisher.hpp"
#include "relay/relay.hpp"

namespace io2mqtt::polling {

using relay::Relay;

/// A module's relays: those with guards, with a stored row, or that were written. Whatever a Relay is told goes through
/// here, and is followed by its row in the store, the module's snapshot, and the log.
class ModuleRelays {
 public:
  struct Entry {
    Relay relay;
    std::optional<size_t> point;  ///< Nothing until the module has been identified.
    RelayRow stored;
    bool has_row = false;  ///< Until then `stored` is held back, if the store cannot be read.
  };

  class Listener {
   public:
    virtual ~Listener() = default;
    /// Some relay's level, doubt or pending OFFs. It must tell no relay anything.
    virtual void relay_changed() = 0;
    virtual void off_done(const std::string& relay, OffReason reason) = 0;
  };

  ModuleRelays(Module& module, LinkContext& link, ModuleRows& rows, ModuleSession& session, ModulePublisher& publisher);

  void set_listener(Listener& listener) { listener_ = &listener; }
  /// Makes the relays anew from the stored rows, by the session's layout if it has one.
  void load();

  /// By name. What it gives is valid until the next request, since that may find another module.
  const std::map<std::string, Entry>& all() const { return entries_; }
  const Relay& at(const std::string& name) { return entry_for(name).relay; }
  void tell(const std::string& name, const std::function<void(Relay&)>& news);
  void tell_all(const std::function<void(Relay&)>& news);
  /// A command has switched the relay, which cancels what a store that cannot be read yet may hold for it.
  void note_switched(const std::string& name);
  /// As the module leaves its link. If the store can be read by now, each goes to a relay that has no row there.
  void store_held_back_rows();
  /// For the relays in a block that was read alone, or else for those that the last poll read.
  void note_readings(std::optional<Block> block, TimePoint asked);
  /// The module has not answered a read.
  void note_silence();
  void follow_stop_or_removal();

  // The earliest of all relays.
  TimePoint due() const { return due_; }
  TimePoint off_due() const;
  TimePoint failsafe_due() const { return has_failsafe_ ? first_failsafe_due() : TimePoint::max(); }
  /// Also waits for the module, and for the others of the relay's interlock.
  TimePoint failsafe_due(const std::string& name) const;
  bool has_work(TimePoint now) const;

  /// Leaves the event, the log line and the count.
  void report(Guard guard, const std::string& name, bool value);
  /// The gateway stops.
  void warn_of_pending_offs() const;

 private:
  Entry& entry_for(const std::string& name, const RelayRow& row = {});
  RelayGuards guards_of(const std::string& name) const;
  TimePoint first_failsafe_due() const;
  void store(const std::string& name, Entry& entry, RelayRow row);
  void publish_pending();
  void report_off(const std::string& name, const PendingOff& off);

  Module& module_;
  LinkContext& link_;
  ModuleRows& rows_;
  ModuleSession& session_;
  ModulePublisher& publisher_;
  Listener* listener_ = nullptr;
  std::map<std::string, Entry> entries_;
  TimePoint due_ = TimePoint::max();
  bool has_failsafe_ = false;
  bool is_store_unread_ = false;
};

}  // namespace io2mqtt::polling

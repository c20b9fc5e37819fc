#pragma once

#include "polling/model/world.hpp"
#include "polling/promises/bounds.hpp"

namespace io2mqtt::polling::model {

using Items = std::vector<const Item*>;

/// A write, as far as it concerns one relay.
struct RelayWrite {
  const SentWrite* frame = nullptr;
  bool on = false;
  const CommandRecord* command = nullptr;  ///< Null unless a command or a client asked for this relay.
  const Item* item = nullptr;

  TimePoint sent() const { return frame->sent; }
  bool is_asked_on() const { return item != nullptr && on; }
  bool is_pulse() const { return item != nullptr && item->verb == Item::Verb::pulse; }
  /// Its result says that it was done.
  bool is_done() const;
  /// For all that the gateway knows, it may have been carried out.
  bool may_be_done() const;
  /// The gateway has had no sign that it was carried out, so it may be yet.
  bool is_in_doubt() const { return may_be_done() && !is_done(); }
};

/// The history of one relay. On and off are as published.
class RelayHistory {
 public:
  /// `purposes` has, for each write of the history, the items that it carries out.
  RelayHistory(const History& history, const std::vector<Items>& purposes, size_t device_index, size_t relay_index);

  bool is_readable() const;
  bool is_on(const Switching& switching) const { return switching.closed != is_inverted_; }
  /// The one that gave it the state that it had just before that time.
  const Switching& last_before(TimePoint time) const;
  bool was(bool on, Span span) const;
  /// Its module that was on the link then, or null.
  const Instance* instance_at(TimePoint time) const;
  const RelayGuards& guards(const Instance& instance) const { return instance.guards.at(relay); }
  bool has_failsafe(const Instance& instance, bool value) const {
    return guards(instance).failsafe && guards(instance).failsafe->value == value;
  }
  /// Whether only the gateway ends its pulses.
  bool has_no_timer() const;
  /// Throws BrokenPromise unless it holds.
  void check(bool holds, std::string_view promise, TimePoint time) const;

  const size_t device;
  const size_t relay;
  const std::vector<Switching>& switchings;
  std::vector<RelayWrite> writes;
  std::vector<const Instance*> instances;
  std::vector<std::pair<const CommandRecord*, const Item*>>
      commands;  ///< Those that ask something of the relay itself.

 private:
  bool is_inverted_;
};

/// What the promises are judged by.
struct Evidence {
  explicit Evidence(const History& run);

  const RelayHistory& relay(size_t device, size_t index) const { return relays.at(device * kRelays + index); }
  /// Whether the module was moved and never answered, so that what it stored went into the rows of its former device.
  bool has_others_rows(const Instance& instance) const;
  /// The relay that each write of it writes too, or null.
  const RelayHistory* neighbour(const RelayHistory& one) const;
  /// The others of its interlock under that module.
  std::vector<const RelayHistory*> partners(const RelayHistory& one, const Instance& instance) const;
  /// The times at which a failsafe of the relay with that value fell due, each with the end of its outage.
  std::vector<Span> failsafes(const RelayHistory& one, bool value) const;
  /// From when a failsafe's ON fell due to the end of the gateway, if its plan may have been the last thing on disk.
  std::vector<Span> lost_failsafe_ons(const RelayHistory& one) const;

  const History& history;
  const Bounds bounds;
  std::vector<RelayHistory> relays;
};

/// The last by then.
Publication published_at(const Instance& instance, TimePoint time);
bool names_as_done(const Result& result, const std::string& point);
bool names_as_unconfirmed(const Result& result, const std::string& point);

}  // namespace io2mqtt::polling::model

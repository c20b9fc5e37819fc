#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "config/config.hpp"
#include "link/pulses.hpp"

namespace io2mqtt {

/// A module that is to be on a link.
struct Member {
  ModulePtr module;
  std::shared_ptr<Layouts> layouts;
};

/// A connection that came in through a listener.
struct Call {
  std::shared_ptr<const ListenerConfig> listener;
  IpAddress peer;
  uint8_t unit_id = 1;  ///< The one that it answered to.
};

/// The units of one link, and whose turn it is to be read. Only the link's holder uses it.
class Rota {
 public:
  struct Seat {
    Unit unit;
    Pulses pulses;

    Seat(const Member& member, const LinkHandlers& handlers, unsigned slot)
        : unit(member.module, member.layouts, handlers, slot), pulses(unit.memory(), Instant::now()) {}
  };

  Rota(const LinkHandlers& handlers, unsigned slot) : handlers_(handlers), slot_(slot) {}

  /// Units that stay are not disturbed.
  void set_members(const std::vector<Member>& members);
  Seat* find(const Module& module);
  bool is_empty() const { return seats_.empty(); }
  Millis longest_timeout() const { return longest_timeout_; }

  /// The wire has opened. `call` is set if the other side dialled.
  void connected(TimePoint now, std::optional<Call> call);
  void go_offline(const std::string& reason);
  void count_connect_error();
  /// Before this, nothing is to be sent: `connect_delay_ms`.
  TimePoint ready_at() const { return ready_at_; }
  /// Whether this connection did its job for a while, so that its end is no reason to wait before the next.
  bool has_worked(TimePoint now) const;

  void note_command(TimePoint now) { last_command_ = now; }
  TimePoint due() const;
  /// Finishes a pulse that is over, or else polls the unit that has waited longest, if one is due.
  void take_turn(Wire& wire, TimePoint now);
  /// Asks the units that are online until one answers.
  bool anyone_answers(Wire& wire);

 private:
  void seat_caller(Unit& unit) const;
  bool anyone_online() const;
  std::optional<Millis> short_probe(const Unit& unit, const Wire& wire, TimePoint now) const;

  const LinkHandlers& handlers_;
  unsigned slot_;
  std::vector<std::unique_ptr<Seat>> seats_;
  std::optional<Call> call_;
  Millis longest_timeout_{0};
  TimePoint connected_at_;
  TimePoint ready_at_;
  TimePoint last_command_;
  uint64_t polls_at_connect_ = 0;
  size_t silent_turns_ = 0;
};

}  // namespace io2mqtt

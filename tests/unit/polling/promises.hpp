#pragma once

#include <set>

#include "polling/gateway_model.hpp"

namespace io2mqtt::polling::model {

/// The guards that a run may give the model's relays.
inline constexpr Millis kMaxOn = 3s;              ///< Of do2 and do3.
inline constexpr Millis kInterlockPause = 200ms;  ///< Between do3 and do4, which the gateway times.
inline constexpr Seconds kFailsafeAfter = 2s;     ///< do1 goes off, and do4 on.
std::map<std::string, PointOptions> guarded_points();

/// Watches a gateway from outside, and throws std::runtime_error at the first promise that it breaks.
class Promises {
 public:
  Promises(World& world, WireModel& wire, GatewayModel& gateway);

  /// Submits the command, and holds the writes and the result to it.
  void command(uint8_t unit, std::vector<RequestedWrite> writes);
  /// A client of a bridge or of the Modbus server reads a register that is not polled.
  void foreign_read(uint8_t unit);
  void set_broker(bool connected);
  /// Someone else switches the relay.
  void switch_by_hand(uint8_t unit, size_t relay, bool on);

  /// What is not yet as it must be once all faults have ended, or nothing.
  std::string unsettled();
  /// In a run without faults, a poll finds a relay that is on, and its OFF follows `max_on_s` later. A full line may
  /// hold up each of the two.
  void check_time_limits();

 private:
  struct Command {
    uint8_t unit = 0;
    std::vector<RequestedWrite> writes;
    TimePoint deadline;
    std::optional<Result> result;
  };

  struct SentWrite {
    uint8_t unit = 0;
    Write write;
    TimePoint time;
    bool multiple = false;
  };

  /// What the gateway has been asked to do with one relay.
  struct Asked {
    std::optional<TimePoint> pulse_ends;  ///< An OFF is owed from then on.
    bool surely_pulsed = false;           ///< The pulse is the last thing that anyone did to the relay.
    TimePoint last_on_write = TimePoint::min();
    TimePoint published_on = TimePoint::min();  ///< When it was first published as on, the last time that it came on.
    bool failsafe_owed = false;
    std::set<uint16_t> pulse_times;  ///< Each that may be the user's own.
  };

  void check(bool holds, const char* promise) const;
  void check_published(const Module& module);
  void end_turn(bool crashed);
  void judge_command(const Command& command, std::vector<SentWrite>& writes, bool crashed);
  void judge_result(const Command& command, const RequestedWrite& requested, const SentWrite* write) const;
  void judge_own_write(const SentWrite& sent);
  void note_on(const SentWrite& sent);
  Asked& asked(uint8_t unit, size_t relay) { return asked_.at(unit - 1U).at(relay); }

  World& world_;
  WireModel& wire_;
  GatewayModel& gateway_;
  bool guarded_;
  std::deque<std::shared_ptr<Command>> commands_;  ///< Until the turn that gives each its result.
  std::vector<SentWrite> turn_writes_;
  std::vector<std::array<Asked, kRelays>> asked_;
  std::vector<int> failsafe_ons_;  ///< For each unit, in this outage.
  std::optional<TimePoint> away_since_;
  std::vector<std::pair<TimePoint, TimePoint>> outages_;
};

}  // namespace io2mqtt::polling::model

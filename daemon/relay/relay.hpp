#pragma once

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "device/profile/guards.hpp"
#include "device/stored/relay_row.hpp"
#include "relay/level.hpp"

namespace io2mqtt::relay {

/// What has become of a write that may have reached the module. `acknowledged` is followed by one of the last three.
enum class WriteState : uint8_t {
  unanswered,
  acknowledged,
  confirmed,    ///< It has read back, or the point cannot be read.
  unconfirmed,  ///< It has not read back in time, and may still be carried out.
  refused,      ///< It has not read back, and will not be carried out any more.
};

/// Whether this is the first that is heard of the write.
inline bool has_just_left(WriteState state) { return state <= WriteState::acknowledged; }
inline bool may_land_late(WriteState state) {
  return state == WriteState::unanswered || state == WriteState::unconfirmed;
}

/// What failsafes know about the broker.
struct BrokerState {
  std::optional<TimePoint> away_since;  ///< Nothing during a session, and until the first try to connect has failed.
  bool had_session = false;             ///< Since the gateway started.
  bool operator==(const BrokerState&) const = default;
};

/// All that the gateway knows about one relay, and what it owes it. It is told what happens, and answers what is to be
/// done and when. It has no clock and does no I/O. On and off are as published. docs/architecture.md has its states.
///
/// An OFF is *pending* from when the gateway owes it, and *due* once its time has come.
class Relay {
 public:
  struct Rules {
    RelayGuards guards;
    bool inverted = false;
    bool write_only = false;
    Millis timeout{0};  ///< Its module's.
  };

  /// Goes on from a stored row. `boot_id` tells whether the steady clock has run on since the row was stored.
  Relay(Rules rules, const RelayRow& row, Instant now, uint64_t boot_id);

  const RelayGuards& guards() const { return rules_.guards; }
  /// What must outlive a restart, but for the place. While an ON is planned, it is as if the ON had been written.
  RelayRow row() const;

  // Commands.
  /// A command for the relay has been queued. Later ones have higher numbers.
  void note_command(uint64_t number) { last_command_ = number; }
  uint64_t last_command() const { return last_command_; }
  struct Pulse {
    OffReason reason;
    Millis length;
    std::string by{};
  };
  /// A command that came at `came` is going to switch it on, no later than `latest`. Returns false if the same plan is
  /// stored already. Otherwise row() must be on disk before the write.
  bool plan_on(const std::optional<Pulse>& pulse, TimePoint came, Instant latest, bool renews_time_limit = true);
  void drop_plan() { plan_.reset(); }
  void note_on(WriteState state, TimePoint sent, Instant now);
  /// A command's OFF.
  void note_off(WriteState state, Instant now);
  /// A write got no answer, and may still switch the relay on or change its pulse time.
  void note_doubt(TimePoint now);
  /// Whether a guard or a rule has wanted it off since an ON came, which must then not be written.
  bool is_overtaken(TimePoint came, TimePoint now) const;

  /// No ON that has come before now is to be written.
  void overtake_ons(TimePoint now) { guard_was_due_ = std::max(guard_was_due_, now); }

  // Rules.
  /// An OFF is due from now on. `by` is the point that caused it.
  void switch_off(OffReason reason, std::string by, Instant now);
  /// Unless it has been written.
  void withdraw_off(OffReason reason);
  /// While a control has the relay, its failsafe does nothing.
  void set_automatic(bool is_automatic) { is_automatic_ = is_automatic; }

  // Readings.
  /// `on` is nothing if it read as neither. The request left no earlier than `asked`.
  void note_reading(std::optional<bool> on, TimePoint asked, Instant now);
  /// Its module has not answered a read.
  void note_silence() { level_.note_silence(); }
  const Level& level() const { return level_; }
  /// Since then it has certainly been off. TimePoint::max() if that is not known.
  TimePoint off_since() const { return off_since_; }
  TimePoint doubt_until() const { return doubt_until_; }

  // The pending OFFs.
  /// When the first is due, or TimePoint::max(). One that only waits for a late ON counts from the end of the doubt.
  TimePoint off_due() const;
  /// Whether it is past the time of an OFF that is not known to be done for good.
  bool has_due_off(TimePoint now) const { return !offs_.empty() && due_of(first_off()) <= now; }
  bool has_off(OffReason reason) const;
  /// Whether an OFF is pending that only the gateway would send.
  bool needs_gateway() const { return std::ranges::any_of(offs_, &PendingOff::needs_gateway); }
  /// Whether it was last seen off, at a time when a write that got no answer could still switch it on.
  bool is_watched() const { return is_watched_; }
  /// When the module is to be asked next, for an OFF or to put the pulse time back.
  TimePoint due() const { return std::min(off_try_at(), restore_try_at()); }
  /// The value to write, if an OFF is to be tried now. It is true for a pulse that began under another `invert`.
  std::optional<bool> off_to_write(TimePoint now) const;
  void note_due_off(WriteState state, Instant now);
  enum class Task : uint8_t { off, restore_pulse_time };
  /// What was due could not be done, or has to wait.
  void note_failed_try(Task task, TimePoint now);
  void postpone(Task task, TimePoint until) { retry_of(task).at = until; }
  unsigned failed_tries(Task task) const { return (task == Task::off ? off_retry_ : restore_retry_).failures; }
  /// The OFF that the gateway has written, once for each time that this has worked.
  std::optional<PendingOff> take_done_off() { return std::exchange(done_off_, std::nullopt); }
  struct ModulePulse {
    Millis length;
    TimePoint earliest_end;
    TimePoint latest_end;
  };
  /// The present pulse, if the module times it.
  std::optional<ModulePulse> module_pulse() const;
  /// The value that a pulse, or else any OFF, leaves the relay at.
  bool value_after(OffReason reason) const;

  // The pulse-time setting, which a pulse borrows.
  const std::optional<uint16_t>& borrowed_pulse_ms() const { return own_pulse_ms_; }
  /// The user's own value, given what the module holds.
  uint16_t own_pulse_ms(uint16_t held) const { return held == asked_pulse_ms_ ? held : own_pulse_ms_.value_or(held); }
  void borrow_pulse_time(uint16_t own);
  /// A user's write of the setting.
  void note_pulse_time(uint16_t value, WriteState state);
  void note_pulse_time_back(TimePoint now);

  // The failsafe.
  void note_broker(const BrokerState& broker, Instant now);
  /// When it is to act, or TimePoint::max().
  TimePoint failsafe_due() const;
  bool is_failsafe_on() const { return rules_.guards.failsafe && rules_.guards.failsafe->value; }
  /// Counts the failsafe as done for this outage. An OFF is owed from now on; an ON is for the caller to write.
  void begin_failsafe(Instant now);
  /// `former` stood for this relay until its module answered. Its OFF goes on, unless that was from a stored row.
  void take_over_failsafe(const Relay& former);
  /// The ON for the outage that began then was not written.
  void retry_failsafe(TimePoint away_since, TimePoint now);

  /// The gateway stops. If it gives the device up, each OFF that only the gateway would send is due at once.
  void stop(Instant now, bool gives_up);

 private:
  struct Plan {
    std::vector<PendingOff> offs;
    TimePoint came;
    TimePoint latest;
  };

  struct Retry {
    TimePoint at = TimePoint::min();
    unsigned failures = 0;
  };

  Retry& retry_of(Task task) { return task == Task::off ? off_retry_ : restore_retry_; }
  Duration doubt_length() const;
  TimePoint due_of(const PendingOff& off) const;
  const PendingOff& first_off() const;
  TimePoint off_try_at() const;
  TimePoint restore_try_at() const;
  TimePoint last_guard_due(TimePoint now) const;
  void add_off(OffReason reason, Millis length, Instant since, std::string by = {});
  void reset_tries();
  void watch_for_late_on(Instant now);
  void note_seen_off(TimePoint asked, Instant now, TimePoint look_again_at);

  Rules rules_;
  uint64_t boot_id_;
  std::vector<PendingOff> offs_;  ///< At most one for each reason.
  std::optional<Plan> plan_;
  TimePoint doubt_until_ = TimePoint::min();
  TimePoint off_since_ = TimePoint::max();
  TimePoint on_not_before_ = TimePoint::max();  ///< When its last ON was sent, or was last seen not to have come yet.
  bool is_on_unconfirmed_ = false;              ///< An ON was acknowledged, and is being read back.
  bool has_run_ = false;                        ///< It has read on since its last ON was sent.
  bool is_watched_ = false;
  bool is_off_written_ = false;  ///< An owed OFF was written, and has yet to show.
  bool is_given_up_ = false;
  bool is_automatic_ = false;
  Level level_;
  std::optional<PendingOff> done_off_;
  TimePoint guard_was_due_ = TimePoint::min();  ///< Of the last OFF that overtakes ONs and is done.
  uint64_t last_command_ = 0;

  Retry off_retry_;
  Retry restore_retry_;

  std::optional<uint16_t> own_pulse_ms_;
  std::optional<uint16_t> asked_pulse_ms_;  ///< A user's write of the borrowed setting, which may have been done.

  std::optional<TimePoint> away_since_;
  std::optional<TimePoint> failsafe_done_;  ///< The start of the outage for which it has acted.
  TimePoint failsafe_retry_at_ = TimePoint::min();
  bool has_begun_failsafe_ = false;
};

}  // namespace io2mqtt::relay

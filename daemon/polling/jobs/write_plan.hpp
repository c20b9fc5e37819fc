#pragma once

#include <vector>

#include "polling/jobs/point_writer.hpp"

namespace io2mqtt::polling {

/// How long a job waits for the disk before it goes on without.
inline constexpr Duration kLongestSaveWait = 1s;

/// Puts the relay's own pulse time back, if a pulse has borrowed the setting.
Progress restore_pulse_time(PointWriter& writer, size_t relay);

/// What goes before a write of a user or of another master: the OFFs that it will make pending, a borrowed pulse time
/// and a counter's new base are put on disk, so that they outlive a crash. Each call may be repeated after a wait.
class WritePlan {
 public:
  /// `came` is when the command or the request came.
  WritePlan(PointWriter& writer, TimePoint came) : writer_(writer), came_(came) {}

  /// Something that the store has been given must be on disk before the write, whatever that is.
  void save_first();
  /// For the changes of one request. It sets what each is told, and how long it lasts. A change has no words if they
  /// are not known.
  Progress prepare(std::vector<Change>& changes);
  /// Gives the change that starts the pulse. A length of 0 takes the relay's own pulse time.
  Expected<Change, Setback> prepare_pulse(size_t relay, Millis length);
  /// The relays that are to be switched on.
  const std::vector<size_t>& ons() const { return ons_; }
  /// Takes back what was planned and not written. The plan can then serve the next write.
  void clear();

 private:
  void plan_on(Change& change, std::optional<Relay::Pulse> pulse);
  void plan_off(Change& change);
  void plan_raw_write(Change& change);
  void plan_pulse_time(Change& change);
  Progress await_save();

  PointWriter& writer_;
  TimePoint came_;
  std::vector<size_t> ons_;
  std::vector<size_t> raw_writes_;  ///< The points whose planned write has not left.
  std::shared_ptr<const Save> save_;
  bool waits_for_disk_ = false;
  std::string needs_disk_for_;  ///< A relay that would stay on after a restart without its row.
};

}  // namespace io2mqtt::polling

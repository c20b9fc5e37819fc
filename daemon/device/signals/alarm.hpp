#pragma once

#include <optional>

#include "device/profile/signal_keys.hpp"
#include "device/signals/sample.hpp"
#include "device/stored/memory.hpp"

namespace io2mqtt {
inline namespace device {

/// A `threshold`, or with no limit `missing`. It comes on once its cause has lasted for the delay, and goes off at
/// once.
class Alarm {
 public:
  /// Goes on from what was stored, so that a restart neither raises it again nor starts its delay anew.
  Alarm(std::optional<Limit> limit, Duration delay, const AlarmMemory* stored);

  enum class Change : uint8_t {
    none,  ///< Also for the very first reading.
    live,
    late,  ///< It came about while the source was not read.
  };
  Change take(const Sample& sample);
  /// Nothing while the source of a threshold is null.
  std::optional<bool> level() const { return is_null_ ? std::nullopt : is_on_; }

  /// How soon what changed since the last save() must be kept, or nothing if nothing did.
  std::optional<Urgency> unsaved() const { return unsaved_; }
  /// Nothing before its first reading.
  std::optional<AlarmMemory> save();

 private:
  void set_lasted(Duration lasted);

  std::optional<Limit> limit_;
  Duration delay_;
  Duration lasted_{};  ///< How long the cause has been seen, while the alarm is still off.
  std::optional<bool> is_on_;
  std::optional<Urgency> unsaved_;
  bool is_null_ = true;
  bool had_cause_ = false;  ///< At the reading before.
};

}  // namespace device
}  // namespace io2mqtt

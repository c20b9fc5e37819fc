#pragma once

#include <optional>

#include "control/source.hpp"
#include "device/stored/memory.hpp"
#include "relay/level.hpp"

namespace io2mqtt::control {

/// A relay's `control` and its NAME_auto. It says where the levels want the relay, and from when.
class LevelControl {
 public:
  /// How long the first reading of a source is waited for.
  static constexpr Duration kFirstReadingWithin = 5s;

  /// The spec must outlive it.
  LevelControl(const ControlSpec& spec, const RuleMemory& stored, TimePoint now)
      : spec_(&spec), stored_(stored), started_(now) {}

  struct Inputs {
    Source by;
    Source unless{0};
  };
  struct Order {
    std::optional<bool> value;  ///< Nothing: the relay is left as it is.
    const PointName* by = nullptr;
    TimePoint not_before{};  ///< With no value, when it is to be asked again.
  };
  /// To be called whenever an input, the relay or NAME_auto has changed.
  Order decide(const Inputs& inputs, const relay::Level& relay, TimePoint now);
  /// Whether `unless` forbids an ON, by the inputs of the last decide().
  bool is_held_off() const { return is_held_off_; }

  bool is_auto() const { return stored_.is_auto; }
  void set_auto(bool is_auto) { stored_.is_auto = is_auto; }
  /// What must outlive a restart.
  RuleMemory row() const;

 private:
  /// Whether the source is still waited for.
  static bool is_awaited(const Source& source, std::optional<TimePoint>& until, TimePoint now);
  std::optional<bool> verdict(double value) const;

  const ControlSpec* spec_;
  RuleMemory stored_;
  TimePoint started_;
  std::optional<TimePoint> by_awaited_until_;
  std::optional<TimePoint> unless_awaited_until_;
  bool is_held_off_ = false;
};

}  // namespace io2mqtt::control

#pragma once

#include "sim/modbus.hpp"
#include "util/time.hpp"

namespace io2mqtt::sim {

/// An invented energy meter with a load switch. config/examples/sim-meter.json is its profile.
class Meter : public Unit {
 public:
  static constexpr uint8_t kUnitId = 1;

  /// A meter that is not `moving` has a steady load, and counts no energy.
  Meter(bool moving, TimePoint now) : moving_(moving), now_(now) {}

  void advance(TimePoint now);
  Refusal read(Access access, std::span<uint16_t> values) override;
  Refusal write(Access access, std::span<const uint16_t> values) override;

 private:
  double volts() const;
  double amperes() const;

  bool moving_;
  TimePoint now_;
  double seconds_run_ = 0;
  double watt_hours_ = 1234567;
  uint16_t load_on_ = 1;
  uint16_t limit_ = 160;  ///< Tenths of an ampere.
};

}  // namespace io2mqtt::sim

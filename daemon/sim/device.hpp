#pragma once

#include <cstdint>
#include <vector>

#include "sim/modbus.hpp"
#include "util/time.hpp"

namespace io2mqtt::sim {

/// What a device's inputs do by themselves.
struct Movement {
  static constexpr double kMostRate = 1000;
  static constexpr double kMostPulseHz = 10000;

  double rate = 0;      ///< Level changes a second, over all inputs. The measured values take a step with each.
  double pulse_hz = 0;  ///< Of a pulse train on the last input that has a counter.
  bool noise = false;   ///< The register of di1_pulse changes with each poll, so that no reply equals the last.
};

/// The lists in a Record grow without end, so they are kept only on request.
enum class Keep : uint8_t { counts, writes, writes_and_changes };

struct Record {
  struct Write {
    Access access;
    std::vector<uint16_t> values;
    TimePoint at;
  };
  /// The first read that showed an input's new level.
  struct Change {
    size_t input;
    bool level;
    TimePoint at;
  };

  uint64_t polls = 0;  ///< Reads. Of an NKWOD module, those from the first I/O address.
  std::vector<Write> writes;
  std::vector<Change> changes;
};

/// A simulated device. It has no timers: advance() works out what happened since the last call, so a device that nobody
/// asks costs nothing.
class Device : public Unit {
 public:
  /// Everything else happens at the time of the last call to this.
  virtual void advance(TimePoint now) = 0;
  virtual void move(Movement movement) = 0;
  /// Counters and latches are lost, settings stay, and relays take their power-on states.
  virtual void power_cycle() = 0;
  virtual uint8_t unit_id() const = 0;

  Record& record() { return record_; }

 protected:
  Record record_;
};

}  // namespace io2mqtt::sim

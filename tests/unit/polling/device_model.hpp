#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "device/profile/layout.hpp"
#include "polling/world.hpp"

// A module with the habits of the LW family, which shares no code with the gateway. Its three values and its counter
// are each read alone, so their replies look alike, and each value tells whose it is.
namespace io2mqtt::polling::model {

inline constexpr size_t kRelays = 4;
inline constexpr size_t kTimedRelays = 2;         ///< The first two have a pulse-time setting.
inline constexpr uint16_t kForeignRegister = 50;  ///< Only other masters read it.
inline constexpr std::array<uint16_t, 3> kValueRegisters{100, 110, 120};
inline constexpr uint16_t kCounterRegister = 130;
inline constexpr uint16_t kClearOnReadRegister = 131;
inline constexpr uint16_t kPulseTimeRegister = 140;
inline constexpr uint16_t kPowerOnCoil = kRelays;

/// "model", and "other", on which the relays' addresses are settings.
const std::shared_ptr<Layouts>& layouts();

/// What a register that holds a value reads as, but for its last two bits.
inline uint16_t tag_of(uint8_t unit, uint16_t address) { return static_cast<uint16_t>(unit * 10000 + address * 4); }

/// A write of one coil or register.
struct Write {
  bool coil = false;
  uint16_t address = 0;
  uint16_t value = 0;
};

/// Nothing for a read.
std::optional<Write> write_in(std::string_view request);

class DeviceModel {
 public:
  struct Relay {
    bool on = false;
    bool power_on = false;
    uint16_t pulse_ms = 0;
    TimePoint on_since;
    TimePoint last_on = TimePoint::min();  ///< The last time that it was on, or off. Neither holds for the present.
    TimePoint last_off = TimePoint::min();
    unsigned switchings = 0;
  };

  DeviceModel(World& world, uint8_t unit_id) : unit(unit_id), world_(world) {}

  /// The body of the reply. A write takes effect after `delay`.
  std::string answer(std::string_view request, Duration delay = 0s);
  void switch_relay(size_t index, bool on);
  void count(uint16_t pulses);
  void cut_power(Duration length);
  bool has_power() const { return world_.now() >= off_until_; }
  /// Whether the relay has been in that state at any time since.
  bool was(size_t index, bool on, TimePoint since) const;

  const uint8_t unit;
  std::string name = "MODEL";
  std::array<Relay, kRelays> relays;
  std::array<uint8_t, kValueRegisters.size()> versions{};
  uint16_t counter = 0;
  uint64_t pulses_counted = 0;
  bool clears_on_read = false;
  bool only_writes_multiple = false;
  bool has_timers = true;
  bool relays_stick = false;
  /// Called when a write switches a relay on.
  std::function<void(size_t relay)> switched_on;

 private:
  std::optional<uint16_t> read_register(uint16_t address);
  void apply(Write write);

  World& world_;
  TimePoint off_until_;
  unsigned boots_ = 0;
};

}  // namespace io2mqtt::polling::model

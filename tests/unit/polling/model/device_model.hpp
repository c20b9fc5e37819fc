#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "device/profile/layout.hpp"
#include "polling/model/world.hpp"

// A module with the habits of the LW family, which shares no code with the gateway. Its three values and its counter
// are each read alone, so their replies look alike, and each value tells whose it is. Its relays are:
//   do1 to do4  coils, each with a power-on setting
//   do5, do6    two bits of one register
//   do7, do8    two registers of one write group
//   do9         a coil that cannot be read
// do1, do2, do5 and do7 have a pulse-time setting. For rules it also has four inputs and a level.
namespace io2mqtt::polling::model {

inline constexpr size_t kCoilRelays = 4;
inline constexpr size_t kFirstGroupRelay = 6;
inline constexpr size_t kWriteOnlyRelay = 8;
inline constexpr std::array<size_t, 4> kTimedRelays{0, 1, 4, 6};

inline constexpr uint16_t kPowerOnCoil = kCoilRelays;
inline constexpr uint16_t kWriteOnlyCoil = 20;
inline constexpr uint16_t kForeignRegister = 50;  ///< Only other masters read it.
inline constexpr std::array<uint16_t, 3> kValueRegisters{100, 110, 120};
inline constexpr uint16_t kCounterRegister = 130;
inline constexpr uint16_t kClearOnReadRegister = 131;
inline constexpr uint16_t kOtherCounterRegister = 132;  ///< It counts the same pulses, from 40000 until a power cut.
inline constexpr uint16_t kPulseTimeRegister = 140;
inline constexpr uint16_t kSharedRegister = 150;
inline constexpr uint16_t kGroupRegister = 151;
inline constexpr uint16_t kInputRegister = 160;
inline constexpr uint16_t kLevelRegister = 161;
inline constexpr uint16_t kRisesRegister = 162;  ///< Of di1.
inline constexpr uint16_t kNoLevel = 0xFFFF;     ///< The sensor is broken.

/// A module may act this long after it has acknowledged a write, but before its next write. A longer delay is that of a
/// serial server, and later writes overtake it.
inline constexpr Millis kSlowestWrite = 150ms;

/// How the user has edited the profile.
struct ProfileEdits {
  bool renames_relays = false;  ///< "out1" for "do1".
  bool has_other_counter = false;
};

/// "model"; "house", which has only the coils, the inputs and the level; and "other", on which the relays' addresses
/// are settings.
const std::shared_ptr<Layouts>& layouts(ProfileEdits edits = {});
std::string relay_name(size_t relay, ProfileEdits edits = {});
/// The relay of "do2" or "out2_pulse_ms".
size_t relay_named(const std::string& point);
inline bool has_pulse_time(size_t relay) { return std::ranges::count(kTimedRelays, relay) > 0; }

/// What a register of the device with that number reads as, but for its last two bits.
inline uint16_t tag_of(size_t number, uint16_t address) { return static_cast<uint16_t>(number * 5000 + address * 4); }

/// A write of one coil or register, or of the write group.
struct Write {
  bool coil = false;
  uint16_t address = 0;
  uint16_t value = 0;
  std::optional<uint16_t> next_value{};
};

/// Nothing for a read.
std::optional<Write> write_in(std::string_view request);
std::vector<Change> changes_of(const Write& write);

class DeviceModel {
 public:
  struct Relay {
    bool on = false;
    bool power_on = false;
    uint16_t pulse_ms = 0;
    TimePoint on_since;
    TimePoint last_on = TimePoint::min();  ///< The last time that it was on, before the present.
    unsigned switchings = 0;
    bool is_read_back = true;  ///< It has been read since it was last written.
  };

  /// It adds itself to the world's history.
  DeviceModel(World& world, uint8_t unit_id, int on_line);

  /// The body of the reply. A write takes effect after `delay`. `write` is its place in the history.
  std::string answer(std::string_view request, Duration delay = 0s, std::optional<size_t> write = {});
  /// As another master or the module's own input does.
  void switch_relay(size_t relay, bool on);
  void count(uint16_t pulses);
  void set_input(size_t input, bool on);
  void set_level(uint16_t level);
  void cut_power(Duration length);
  bool has_power() const { return world_.now() >= off_until_; }
  /// Also its serial number.
  size_t number() const { return index + 1; }

  const size_t index;
  const int line;
  const uint8_t home;  ///< The unit id that the configuration knows it by.
  uint8_t unit;
  std::string name = "MODEL";
  std::array<Relay, kRelays> relays;
  std::array<uint8_t, kValueRegisters.size()> versions{};
  uint16_t counter = 0;
  bool clears_on_read = false;
  bool only_writes_multiple = false;
  bool has_timers = true;
  bool relays_stick = false;
  std::function<void(size_t relay, bool on)> switched;  ///< For what is wired to its relays.

 private:
  std::optional<uint16_t> read_register(uint16_t address);
  void finish_slow_write();
  bool read_relay(size_t relay);
  void apply(const Write& write, std::optional<size_t> sent);
  void set(size_t relay, bool on, Switching::Cause cause, std::optional<size_t> write = {});
  DeviceHistory& history() { return world_.history.devices.at(index); }

  World& world_;
  std::function<void()> slow_write_;
  TimePoint off_until_;
  unsigned boots_ = 0;
  uint16_t inputs_ = 0;
  uint16_t level_ = 0;
  uint16_t rises_ = 0;
};

}  // namespace io2mqtt::polling::model

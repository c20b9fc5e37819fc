#pragma once

#include <map>
#include <memory>
#include <optional>
#include <random>
#include <vector>

#include "device/profile/profile.hpp"
#include "device/values/value.hpp"
#include "sim/device.hpp"
#include "util/expected.hpp"

namespace io2mqtt::sim {

/// Any device, as far as its profile describes it. It refuses what the profile says that the device cannot do.
/// A point is named by its index in the profile.
class ProfileDevice : public Device {
 public:
  struct State {
    double level = 0;     ///< What a value moves around, or what a total has reached.
    bool pinned = false;  ///< It was set from outside, and no longer moves by itself.
    uint64_t rises = 0;   ///< Of an input or a relay.
    uint64_t falls = 0;
    std::optional<TimePoint> off_at;  ///< The end of a pulse or a press.
  };

  ProfileDevice(std::shared_ptr<const Profile> profile, uint8_t unit_id, uint32_t serial_number, uint32_t seed,
                Keep keep, TimePoint now);

  void advance(TimePoint now) override;
  void move(Movement movement) override;
  void power_cycle() override;
  uint8_t unit_id() const override { return unit_id_; }

  Refusal read(Access access, std::span<uint16_t> values) override;
  Refusal write(Access access, std::span<const uint16_t> values) override;
  Refusal write_coil_word(uint16_t address, uint16_t word) override;

  const Profile& profile() const { return *profile_; }
  const State& state(size_t point) const { return states_[point]; }
  /// In published units. Null stands for the point's first `no_value`.
  Value value(size_t point) const;
  Expected<void> set(size_t point, const Value& wanted);
  void press(size_t point, Millis length);
  /// To a counter, or to the counters of an input.
  void add_pulses(size_t point, uint64_t count);

 private:
  using Address = std::pair<Table, int>;

  const Point& point_at(size_t index) const { return profile_->points[index]; }
  std::optional<size_t> related(const std::string& name) const;
  bool is_on(std::optional<size_t> point) const;
  void lay_out_memory(uint32_t serial_number);
  std::vector<uint16_t> words(const Point& point) const;
  void store(const Point& point, std::span<const uint16_t> words);
  void store_bits(const Point& point, uint64_t bits);
  /// The nearest number that the point can hold.
  void store_near(const Point& point, double number);
  void switch_to(size_t index, bool on);
  bool start_pulse(Table table, uint16_t address, uint16_t word);
  Refusal check_write(Access access, std::span<const uint16_t> values) const;
  void take_step();

  std::shared_ptr<const Profile> profile_;
  uint8_t unit_id_;
  Keep keep_;
  std::map<Address, uint16_t> memory_;  ///< Whatever can be read.
  std::vector<State> states_;
  std::minstd_rand random_;
  TimePoint now_;
  TimePoint next_step_ = TimePoint::max();
  Duration step_period_{};
};

}  // namespace io2mqtt::sim

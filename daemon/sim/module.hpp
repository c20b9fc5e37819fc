#pragma once

#include <array>
#include <map>
#include <optional>
#include <random>
#include <vector>

#include "sim/device.hpp"
#include "sim/model.hpp"
#include "sim/wiring.hpp"
#include "util/time.hpp"

namespace io2mqtt::sim {

/// The registers and behaviour of one of the five NKWOD models. Channels count from 0.
class Module : public Device {
 public:
  struct Input {
    bool level = false;
    uint64_t rises = 0;  ///< The true edges, whatever became of the counters.
    uint64_t falls = 0;
    std::vector<TimePoint> edges_due;  ///< Of a press that has begun, in their order.
    PulseTrain pulses;
    bool is_wired = false;  ///< To a tap or a button, so it takes no random changes.
    std::optional<bool> level_last_read;
    uint64_t rises_before_window = 0;
  };
  struct Relay {
    bool on = false;
    uint64_t rises = 0;
    std::optional<TimePoint> drop_at;
  };

  Module(const Model& model, uint32_t serial_number, uint32_t seed, Keep keep, TimePoint now);

  void advance(TimePoint now) override;

  Refusal read(Access access, std::span<uint16_t> values) override;
  Refusal write(Access access, std::span<const uint16_t> values) override;

  void move(Movement movement) override;
  void set_input(size_t input, bool level);
  void press(size_t input, Millis length);
  void press(size_t input, Press press);
  void add_pulses(size_t input, uint64_t count);
  /// At 0 Hz the tap is closed.
  void set_tap(size_t input, double hertz);
  void set_volts(size_t channel, double volts);
  void set_tank(size_t channel, Tank tank);
  /// Leaves out what it has no input for.
  void wire(const Wiring& wiring);
  void power_cycle() override;

  const Model& model() const { return *model_; }
  uint8_t unit_id() const override { return common_[kUnitIdAddress]; }
  uint16_t pulse_ms(size_t relay) const { return cells_[index(Role::pulse_ms, relay)].value; }
  const std::vector<Input>& inputs() const { return inputs_; }
  const std::vector<Relay>& relays() const { return relays_; }

 private:
  static constexpr size_t kFirstWritableCommon = 8;
  static constexpr size_t kUnitIdAddress = 10;

  /// One I/O register.
  struct Cell {
    const Group* group;
    uint16_t channel;
    uint16_t value = 0;
  };

  size_t index(Role role, size_t channel) const { return first_cell_[static_cast<size_t>(role)] + channel; }
  uint16_t& value(Role role, size_t channel) { return cells_[index(role, channel)].value; }
  float float_value(Role role, size_t channel);
  void set_float(Role role, size_t channel, float number);
  /// Empty unless all of them exist in that table.
  std::span<Cell> find_cells(Access access, size_t count);
  Refusal write_common(uint16_t address, std::span<const uint16_t> values);
  void note_read(Cell& cell);

  void advance_input(size_t input, Duration passed);
  void change_level(size_t input, bool level);
  void count_edges(size_t input, uint64_t rises, uint64_t falls);
  void switch_relay(size_t relay, bool on);
  void convert_volts();
  void make_random_change();
  void measure_frequencies();
  double random_between(double low, double high);
  Duration random_pause();

  const Model* model_;
  Keep keep_;
  std::vector<uint16_t> common_;
  std::vector<Cell> cells_;
  std::array<size_t, static_cast<size_t>(Role::millivolts) + 1> first_cell_{};
  size_t counters_;
  std::vector<Input> inputs_;
  std::vector<Relay> relays_;
  std::vector<double> volts_;  ///< At the terminals, before gain and offset.
  std::map<size_t, Tank> tanks_;

  std::minstd_rand random_;
  Movement movement_;
  TimePoint now_;
  TimePoint next_change_ = TimePoint::max();
  TimePoint window_start_;
  TimePoint next_press_ = TimePoint::max();  ///< Of the button that is pressed by itself.
  size_t presses_ = 0;
};

}  // namespace io2mqtt::sim

#include "sim/module.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

namespace io2mqtt::sim {
namespace {

constexpr double kFullScaleVolts = 5;
constexpr Duration kPressEvery = 5s;

bool is_count(Role role) { return role == Role::rise_count || role == Role::fall_count || role == Role::edge_count; }

bool holds_one_bit(Role role) {
  return role == Role::relay || role == Role::power_on || role == Role::rise_latch || role == Role::fall_latch ||
         role == Role::clear_on_read;
}

}  // namespace

Module::Module(const Model& model, uint32_t serial_number, uint32_t seed, Keep keep, TimePoint now)
    : model_(&model),
      keep_(keep),
      common_(model.common_registers(serial_number)),
      counters_(model.channels(Role::rise_count)),
      inputs_(model.channels(Role::level)),
      relays_(model.channels(Role::relay)),
      volts_(model.channels(Role::volts)),
      now_(now),
      window_start_(now) {
  std::seed_seq seeds{seed, serial_number};
  random_.seed(seeds);
  for (const Group& group : model.groups) {
    first_cell_[static_cast<size_t>(group.role)] = cells_.size();
    for (uint16_t i = 0; i < group.registers(); ++i) {
      cells_.push_back({&group, static_cast<uint16_t>(group.is_float() ? i / 2 : i)});
    }
  }
  for (size_t channel = 0; channel < volts_.size(); ++channel) {
    volts_[channel] = 0.5 * static_cast<double>(channel + 1);
    set_float(Role::gain, channel, 1);
  }
  convert_volts();
}

void Module::advance(TimePoint now) {
  const Duration passed = now - std::exchange(now_, now);
  for (size_t i = 0; i < inputs_.size(); ++i) advance_input(i, passed);
  if (next_press_ <= now) press(Wiring::kButtonInput, static_cast<Press>(presses_++ % kPressNames.size()));
  if (!tanks_.empty()) convert_volts();
  for (size_t i = 0; i < relays_.size(); ++i) {
    if (relays_[i].drop_at && *relays_[i].drop_at <= now) switch_relay(i, false);
  }
  for (; next_change_ <= now; next_change_ += random_pause()) make_random_change();
  if (now - window_start_ >= 1s) measure_frequencies();
}

void Module::advance_input(size_t input, Duration passed) {
  Input& state = inputs_[input];
  if (state.pulses.is_running()) add_pulses(input, state.pulses.take(passed));
  while (!state.edges_due.empty() && state.edges_due.front() <= now_) {
    state.edges_due.erase(state.edges_due.begin());
    // The last edge is always the release.
    change_level(input, state.edges_due.size() % 2 == 1);
  }
}

std::span<Module::Cell> Module::find_cells(Access access, size_t count) {
  if (access.address < Model::kFirstAddress || access.address - Model::kFirstAddress + count > cells_.size()) return {};
  const auto cells = std::span(cells_).subspan(access.address - Model::kFirstAddress, count);
  const Place other = access.table == Table::coil ? Place::holding : Place::coils;
  const bool all = std::none_of(cells.begin(), cells.end(), [&](const Cell& c) { return c.group->place == other; });
  return all ? cells : std::span<Cell>();
}

Refusal Module::read(Access access, std::span<uint16_t> values) {
  if (access.table != Table::coil && access.table != Table::holding) return Refusal::function;
  if (access.table == Table::holding && access.address + values.size() <= common_.size()) {
    std::copy_n(common_.begin() + access.address, values.size(), values.begin());
    return Refusal::none;
  }
  const auto cells = find_cells(access, values.size());
  if (cells.empty()) return Refusal::address;
  if (access.address == Model::kFirstAddress) {
    ++record_.polls;
    if (movement_.noise && !inputs_.empty()) value(Role::level_pulse, 0) = record_.polls % 2;
  }
  for (size_t i = 0; i < cells.size(); ++i) {
    values[i] = cells[i].value;
    note_read(cells[i]);
  }
  return Refusal::none;
}

void Module::note_read(Cell& cell) {
  const Role role = cell.group->role;
  if (is_count(role) && value(Role::clear_on_read, cell.channel) != 0) cell.value = 0;
  if (role == Role::level && keep_ == Keep::writes_and_changes) {
    Input& input = inputs_[cell.channel];
    if (input.level_last_read == !input.level) record_.changes.push_back({cell.channel, input.level, now_});
    input.level_last_read = input.level;
  }
}

Refusal Module::write(Access access, std::span<const uint16_t> values) {
  if (keep_ != Keep::counts) record_.writes.push_back({access, {values.begin(), values.end()}, now_});
  if (access.table == Table::holding && access.address < Model::kFirstAddress) {
    return write_common(access.address, values);
  }
  const auto cells = find_cells(access, values.size());
  if (cells.empty()) return Refusal::address;
  for (size_t i = 0; i < cells.size(); ++i) {
    if (!cells[i].group->is_writable()) return Refusal::address;
    if (holds_one_bit(cells[i].group->role) && values[i] > 1) return Refusal::value;
  }
  for (size_t i = 0; i < cells.size(); ++i) cells[i].value = values[i];
  for (const Cell& cell : cells) {
    if (cell.group->role != Role::relay) continue;
    switch_relay(cell.channel, cell.value != 0);
    const Millis pulse(pulse_ms(cell.channel));
    if (cell.value != 0 && pulse > 0ms) relays_[cell.channel].drop_at = now_ + pulse;
  }
  convert_volts();
  return Refusal::none;
}

Refusal Module::write_common(uint16_t address, std::span<const uint16_t> values) {
  const size_t last = address + values.size() - 1;
  if (address < kFirstWritableCommon || last > kUnitIdAddress) return Refusal::address;
  if (last == kUnitIdAddress && values.back() > 255) return Refusal::value;
  std::copy(values.begin(), values.end(), common_.begin() + address);
  return Refusal::none;
}

void Module::move(Movement movement) {
  if (std::exchange(movement_, movement).pulse_hz != movement.pulse_hz && counters_ > 0) {
    // A fleet's pulses are spread evenly too.
    inputs_[counters_ - 1].pulses = {movement.pulse_hz, random_between(0, 1)};
  }
  if (movement.rate <= 0) {
    next_change_ = TimePoint::max();
    return;
  }
  // The first change comes anywhere in a period, so that a fleet's changes are spread evenly from the start.
  next_change_ = now_ + std::chrono::duration_cast<Duration>(random_pause() * random_between(0, 1));
}

void Module::set_input(size_t input, bool level) {
  inputs_[input].edges_due.clear();
  change_level(input, level);
}

void Module::press(size_t input, Millis length) {
  change_level(input, true);
  inputs_[input].edges_due = {now_ + length};
}

void Module::press(size_t input, Press press) {
  set_input(input, true);
  inputs_[input].is_wired = true;
  for (const Millis after : edges_after(press)) inputs_[input].edges_due.push_back(now_ + after);
  // The next press that comes by itself must not run into this one.
  if (input == Wiring::kButtonInput && next_press_ != TimePoint::max()) next_press_ = now_ + kPressEvery;
}

void Module::add_pulses(size_t input, uint64_t count) { count_edges(input, count, count); }

void Module::set_tap(size_t input, double hertz) {
  inputs_[input].pulses = {hertz, 0};
  inputs_[input].is_wired = true;
}

void Module::set_volts(size_t channel, double volts) {
  tanks_.erase(channel);
  volts_[channel] = volts;
  convert_volts();
}

void Module::set_tank(size_t channel, Tank tank) {
  tanks_[channel] = tank;
  convert_volts();
}

void Module::wire(const Wiring& wiring) {
  if (wiring.tank && Wiring::kTankChannel < volts_.size()) set_tank(Wiring::kTankChannel, {});
  if (wiring.tap > 0 && Wiring::kTapInput < counters_) set_tap(Wiring::kTapInput, wiring.tap / 60);
  if (wiring.button && Wiring::kButtonInput < inputs_.size()) {
    inputs_[Wiring::kButtonInput].is_wired = true;
    next_press_ = now_ + kPressEvery;
  }
}

void Module::power_cycle() {
  for (Cell& cell : cells_) {
    const Role role = cell.group->role;
    if (is_count(role) || role == Role::rise_latch || role == Role::fall_latch) cell.value = 0;
  }
  for (size_t i = 0; i < relays_.size(); ++i) {
    switch_relay(i, false);
    switch_relay(i, value(Role::power_on, i) != 0);
  }
}

void Module::change_level(size_t input, bool level) {
  if (inputs_[input].level == level) return;
  inputs_[input].level = level;
  value(Role::level, input) = value(Role::level_pulse, input) = level ? 1 : 0;
  count_edges(input, level ? 1 : 0, level ? 0 : 1);
}

void Module::count_edges(size_t input, uint64_t rises, uint64_t falls) {
  inputs_[input].rises += rises;
  inputs_[input].falls += falls;
  if (input >= counters_) return;
  value(Role::rise_count, input) += rises;
  value(Role::fall_count, input) += falls;
  value(Role::edge_count, input) += rises + falls;
  if (rises > 0) value(Role::rise_latch, input) = 1;
  if (falls > 0) value(Role::fall_latch, input) = 1;
}

void Module::switch_relay(size_t relay, bool on) {
  Relay& state = relays_[relay];
  if (on && !state.on) ++state.rises;
  state.on = on;
  state.drop_at.reset();
  value(Role::relay, relay) = on ? 1 : 0;
}

float Module::float_value(Role role, size_t channel) {
  return std::bit_cast<float>(uint32_t{value(role, 2 * channel)} << 16 | value(role, 2 * channel + 1));
}

void Module::set_float(Role role, size_t channel, float number) {
  const auto bits = std::bit_cast<uint32_t>(number);
  value(role, 2 * channel) = bits >> 16;
  value(role, 2 * channel + 1) = bits & 0xFFFF;
}

void Module::convert_volts() {
  for (const auto& [channel, tank] : tanks_) volts_[channel] = tank.volts(now_);
  for (size_t i = 0; i < volts_.size(); ++i) {
    const float volts = static_cast<float>(volts_[i]) * float_value(Role::gain, i) + float_value(Role::offset, i);
    set_float(Role::volts, i, volts);
    const double in_range = std::isnan(volts) ? 0 : std::clamp<double>(volts, 0, kFullScaleVolts);
    value(Role::millivolts, i) = std::lround(in_range * 1000);
  }
}

void Module::make_random_change() {
  if (!inputs_.empty()) {
    const size_t input = random_() % inputs_.size();
    if (!inputs_[input].is_wired) change_level(input, !inputs_[input].level);
  }
  for (double& volts : volts_) {
    volts = std::round(std::clamp(volts + random_between(-0.05, 0.05), 0.0, kFullScaleVolts) * 1000) / 1000;
  }
  convert_volts();
}

void Module::measure_frequencies() {
  const double seconds = to_seconds(now_ - window_start_);
  for (size_t i = 0; i < counters_; ++i) {
    const double hertz = static_cast<double>(inputs_[i].rises - inputs_[i].rises_before_window) / seconds;
    // A lone edge has no frequency.
    value(Role::frequency, i) = hertz < 1 ? 0 : std::lround(std::min(hertz, 65535.0));
    inputs_[i].rises_before_window = inputs_[i].rises;
  }
  window_start_ = now_;
}

double Module::random_between(double low, double high) {
  return std::uniform_real_distribution<double>(low, high)(random_);
}

Duration Module::random_pause() {
  constexpr double kLongestSeconds = 1e8;  // keeps the clock from overflowing at a tiny rate
  const double seconds = std::min(random_between(0.5, 1.5) / movement_.rate, kLongestSeconds);
  return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(seconds));
}

}  // namespace io2mqtt::sim

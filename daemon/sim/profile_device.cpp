#include "sim/profile_device.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <utility>

#include "device/values/codec.hpp"
#include "sim/model.hpp"

namespace io2mqtt::sim {
namespace {

/// How far a value strays from its level.
constexpr double kSpread = 0.01;

/// A reading that looks right for the point's unit.
double usual_level(const Point& point) {
  constexpr auto by_unit = std::to_array<std::pair<std::string_view, double>>({{"V", 230},
                                                                               {"A", 5},
                                                                               {"W", 1150},
                                                                               {"kW", 1.15},
                                                                               {"VA", 1150},
                                                                               {"var", 120},
                                                                               {"Hz", 50},
                                                                               {"°C", 21.5},
                                                                               {"%", 45}});
  if (point.kind == Kind::setting) return std::max(point.min.value_or(0), std::min(point.max.value_or(0), 0.0));
  if (point.kind == Kind::total) return 1234;
  if (point.device_class == "power_factor" && point.unit.empty()) return 0.98;
  for (const auto& [unit, level] : by_unit) {
    if (point.unit == unit) return level;
  }
  return 1000 * point.scale + point.offset;
}

bool takes_commands(const Point& point) { return point.writable && point.kind != Kind::counter; }

/// The point with its way of reading as its way of writing, so that encoding gives what a read must return.
Point as_it_reads(Point point) {
  point.write_table.reset();
  point.write_address.reset();
  point.written_as = point.read_as;
  if (point.bit) point.mask = 1U << *std::exchange(point.bit, std::nullopt);
  return point;
}

std::span<const uint16_t> words_for(const Point& point, Access access, std::span<const uint16_t> values) {
  return values.subspan(write_block(point).address - access.address, point.width());
}

Block block_for(Access access, size_t count) { return {access.table, access.address, static_cast<uint16_t>(count)}; }

/// Whether these words mean something to the point. Several points may be written at one address, each with its codes.
bool understands(const Point& point, std::span<const uint16_t> words) {
  if (point.type != Type::boolean || !point.written_as || shares_register(point)) return true;
  return words.front() == encode_bool(point, true, 0) || words.front() == encode_bool(point, false, 0);
}

}  // namespace

ProfileDevice::ProfileDevice(std::shared_ptr<const Profile> profile, uint8_t unit_id, uint32_t serial_number,
                             uint32_t seed, Keep keep, TimePoint now)
    : profile_(std::move(profile)), unit_id_(unit_id), keep_(keep), states_(profile_->points.size()), now_(now) {
  std::seed_seq seeds{seed, serial_number};
  random_.seed(seeds);
  lay_out_memory(serial_number);
  for (size_t index = 0; index < states_.size(); ++index) {
    const Point& point = point_at(index);
    states_[index].level = usual_level(point);
    if (point.is_number()) store_near(point, states_[index].level);
    if (!point.options.empty()) store_near(point, static_cast<double>(point.options.front().code));
    if (point.type == Type::string) store(point, encode(point, std::string("SIM")).value_or(words(point)));
  }
  // These may share their registers with a value, and must start from nothing.
  for (const Point& point : profile_->points) {
    if (point.kind == Kind::counter) store_bits(point, 0);
    if (point.type == Type::boolean) {
      store(point, std::array{encode_bool(as_it_reads(point), false, words(point).front())});
    }
    if (const auto exponent = related(point.scale_from)) {
      store_near(point_at(*exponent), 0);
      states_[*exponent].pinned = true;
    }
  }
}

void ProfileDevice::lay_out_memory(uint32_t serial_number) {
  std::vector<Block> blocks = profile_->blocks;
  for (const Point& point : profile_->points) {
    if (!point.write_only) blocks.push_back(block_of(point));
  }
  std::sort(blocks.begin(), blocks.end());
  for (const Block& block : blocks) {
    int first = block.address;
    if (!memory_.empty()) {
      const auto [table, last] = memory_.rbegin()->first;
      if (table == block.table && first <= last + 1 + profile_->max_gap) first = last + 1;
    }
    for (int address = first; address < block.end(); ++address) memory_[{block.table, address}] = 0;
  }
  if (profile_->identity.empty()) return;
  const auto identity = Model{profile_->identity, {}}.common_registers(serial_number);
  for (size_t address = 0; address < identity.size(); ++address) memory_[{Table::holding, address}] = identity[address];
}

std::optional<size_t> ProfileDevice::related(const std::string& name) const {
  const Point* point = name.empty() ? nullptr : profile_->find(name);
  return point == nullptr ? std::nullopt : std::optional<size_t>(point - profile_->points.data());
}

bool ProfileDevice::is_on(std::optional<size_t> point) const { return point && value(*point) == Value(true); }

std::vector<uint16_t> ProfileDevice::words(const Point& point) const {
  std::vector<uint16_t> held(point.width());
  for (size_t at = 0; at < held.size(); ++at) {
    const auto found = memory_.find({point.table, point.address + at});
    if (found != memory_.end()) held[at] = found->second;
  }
  return held;
}

void ProfileDevice::store(const Point& point, std::span<const uint16_t> words) {
  if (point.write_only) return;
  for (size_t at = 0; at < words.size(); ++at) memory_[{point.table, point.address + at}] = words[at];
}

void ProfileDevice::store_bits(const Point& point, uint64_t bits) {
  // The bits are written as an unsigned number of the same width and order, which wraps as a counter does.
  const Type type = point.width() == 1 ? Type::u16 : point.width() == 2 ? Type::u32 : Type::u64;
  const Point raw{.type = type, .order = point.order, .mask = point.mask};
  const auto coded = encode(raw, whole_value(bits & ~uint64_t{0} >> (64 - bit_count(raw))));
  store(point, merge_write(raw, coded.value(), words(point)));
}

void ProfileDevice::store_near(const Point& point, double number) {
  const auto [least, most] = type_range(point);
  number = std::clamp(number, least, most);
  if (point.type == Type::f16) number = std::round(number);
  if (!point.is_float()) number = std::round((number - point.offset) / point.scale) * point.scale + point.offset;
  if (const auto coded = encode(point, number)) store(point, merge_write(point, *coded, words(point)));
}

Value ProfileDevice::value(size_t point) const {
  const Point& known = point_at(point);
  if (!known.write_only) return decode(known, words(known));
  return known.kind == Kind::relay ? Value(states_[point].rises > states_[point].falls) : Value();
}

Expected<void> ProfileDevice::set(size_t point, const Value& wanted) {
  const Point& known = point_at(point);
  if (is_null(wanted)) {
    if (known.no_value.empty()) return failure("has no \"no_value\" in its profile");
    store_bits(known, known.no_value.front());
  } else if (known.type == Type::boolean) {
    if (!std::holds_alternative<bool>(wanted)) return failure("takes true or false");
    switch_to(point, std::get<bool>(wanted));
  } else {
    const auto named = std::find_if(known.options.begin(), known.options.end(),
                                    [&](const NamedCode& option) { return wanted == Value(option.name); });
    const auto coded = encode(known, named == known.options.end() ? wanted : Value(named->code));
    if (!coded) return failure(coded.error());
    store(known, merge_write(known, *coded, words(known)));
  }
  states_[point].pinned = true;
  return {};
}

void ProfileDevice::press(size_t point, Millis length) {
  switch_to(point, true);
  states_[point].off_at = now_ + length;
}

void ProfileDevice::add_pulses(size_t point, uint64_t count) {
  const Point& known = point_at(point);
  states_[point].rises += count;
  if (known.kind == Kind::counter) {
    const uint64_t bits = raw_bits(known, words(known));
    return store_bits(known, (known.mask ? (bits & *known.mask) >> std::countr_zero(*known.mask) : bits) + count);
  }
  states_[point].falls += count;
  for (const auto counter : {related(known.rises), related(known.falls)}) {
    if (counter) add_pulses(*counter, count);
  }
}

void ProfileDevice::switch_to(size_t index, bool on) {
  const Point& point = point_at(index);
  State& state = states_[index];
  state.off_at.reset();
  if (is_on(index) != on) {
    ++(on ? state.rises : state.falls);
    if (const auto counter = related(on ? point.rises : point.falls)) add_pulses(*counter, 1);
  }
  store(point, std::array{encode_bool(as_it_reads(point), on, words(point).front())});
}

void ProfileDevice::advance(TimePoint now) {
  now_ = now;
  for (size_t index = 0; index < states_.size(); ++index) {
    if (states_[index].off_at && *states_[index].off_at <= now) switch_to(index, false);
  }
  // Steps that nobody could have read are not made up for, beyond a few.
  constexpr int kMostSteps = 100;
  for (int steps = 0; next_step_ <= now; ++steps) {
    take_step();
    next_step_ = (steps < kMostSteps ? next_step_ : now) + step_period_;
  }
}

void ProfileDevice::move(Movement movement) {
  constexpr double kLongestSeconds = 1e8;  // keeps the clock from overflowing at a tiny rate
  next_step_ = TimePoint::max();
  if (movement.rate <= 0) return;
  step_period_ =
      std::chrono::duration_cast<Duration>(std::chrono::duration<double>(std::min(1 / movement.rate, kLongestSeconds)));
  next_step_ = now_ + step_period_;
}

void ProfileDevice::take_step() {
  std::vector<size_t> inputs;
  std::vector<size_t> counters;
  for (size_t index = 0; index < states_.size(); ++index) {
    const Point& point = point_at(index);
    State& state = states_[index];
    if (state.pinned) continue;
    if (point.kind == Kind::input) inputs.push_back(index);
    if (point.kind == Kind::counter) counters.push_back(index);
    if (point.kind == Kind::total) store_near(point, state.level += 0.01);
    if (point.kind == Kind::value && point.is_number() && !point.writable) {
      store_near(point, state.level * std::uniform_real_distribution(1 - kSpread, 1 + kSpread)(random_));
    }
  }
  if (!inputs.empty()) {
    const size_t input = inputs[random_() % inputs.size()];
    switch_to(input, !is_on(input));
  }
  if (!counters.empty()) add_pulses(counters[random_() % counters.size()], 1);
}

void ProfileDevice::power_cycle() {
  for (size_t index = 0; index < states_.size(); ++index) {
    const Point& point = point_at(index);
    if (point.kind == Kind::counter) store_bits(point, 0);
    if (point.kind != Kind::relay) continue;
    switch_to(index, false);
    switch_to(index, is_on(related(point.power_on)));
  }
}

Refusal ProfileDevice::read(Access access, std::span<uint16_t> values) {
  if (values.size() > (holds_bits(access.table) ? profile_->max_read_bits : profile_->max_read)) return Refusal::value;
  const Block asked = block_for(access, values.size());
  for (const Block& whole : profile_->blocks) {
    if (asked.overlaps(whole) && !asked.contains(whole)) return Refusal::address;
  }
  for (size_t at = 0; at < values.size(); ++at) {
    const auto found = memory_.find({access.table, access.address + at});
    if (found == memory_.end()) return Refusal::address;
    values[at] = found->second;
  }
  ++record_.polls;
  for (const Point& point : profile_->points) {
    if (asked.overlaps(block_of(point)) && is_on(related(point.clear_on_read))) store_bits(point, 0);
  }
  return Refusal::none;
}

bool ProfileDevice::start_pulse(Table table, uint16_t address, uint16_t word) {
  for (size_t index = 0; index < states_.size(); ++index) {
    const auto& timer = point_at(index).pulse_write;
    if (!timer || timer->table != table || timer->address != address) continue;
    if (word <= timer->base || word - timer->base > timer->max) continue;
    press(index, Millis(int64_t{word - timer->base} * timer->unit_ms));
    return true;
  }
  return false;
}

Refusal ProfileDevice::write_coil_word(uint16_t address, uint16_t word) {
  if (keep_ != Keep::counts) record_.writes.push_back({{0x05, Table::coil, address}, {word}, now_});
  return start_pulse(Table::coil, address, word) ? Refusal::none : Refusal::value;
}

Refusal ProfileDevice::check_write(Access access, std::span<const uint16_t> values) const {
  const Block asked = block_for(access, values.size());
  std::vector<Refusal> verdicts(values.size(), Refusal::address);
  for (const Point& point : profile_->points) {
    if (!takes_commands(point) || !asked.overlaps(write_block(point))) continue;
    if (point.write_multiple && (access.function == 0x05 || access.function == 0x06)) return Refusal::function;
    const bool whole = std::all_of(profile_->points.begin(), profile_->points.end(), [&](const Point& other) {
      const bool together = &other == &point || (!point.write_group.empty() && other.write_group == point.write_group);
      return !together || asked.contains(write_block(other));
    });
    if (!whole) return Refusal::address;
    const bool understood = understands(point, words_for(point, access, values));
    for (Refusal& verdict : std::span(verdicts).subspan(write_block(point).address - access.address, point.width())) {
      if (verdict != Refusal::none) verdict = understood ? Refusal::none : Refusal::value;
    }
  }
  return *std::max_element(verdicts.begin(), verdicts.end());
}

Refusal ProfileDevice::write(Access access, std::span<const uint16_t> values) {
  if (keep_ != Keep::counts) record_.writes.push_back({access, {values.begin(), values.end()}, now_});
  if (access.table == Table::holding && values.size() == 1 && start_pulse(access.table, access.address, values[0])) {
    return Refusal::none;
  }
  if (const Refusal refusal = check_write(access, values); refusal != Refusal::none) return refusal;
  for (size_t index = 0; index < states_.size(); ++index) {
    const Point& point = point_at(index);
    if (!takes_commands(point) || !block_for(access, values.size()).contains(write_block(point))) continue;
    const auto written = words_for(point, access, values);
    if (point.kind == Kind::action || !understands(point, written)) continue;
    if (point.type != Type::boolean) {
      store(point, merge_write(point, written, words(point)));
      continue;
    }
    const bool on = written_value(point, written) == Value(true);
    const auto pulse_time = related(point.pulse_time);
    const double pulse_ms = pulse_time ? as_number(value(*pulse_time)).value_or(0) : 0;
    if (on && pulse_ms > 0) {
      press(index, Millis(std::llround(pulse_ms)));
    } else {
      switch_to(index, on);
    }
  }
  return Refusal::none;
}

}  // namespace io2mqtt::sim

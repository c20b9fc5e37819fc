#include "polling/model/device_model.hpp"

#include <algorithm>

namespace io2mqtt::polling::model {
namespace {

uint16_t word_of(std::string_view bytes, size_t index) {
  return static_cast<uint16_t>(static_cast<uint8_t>(bytes.at(index)) * 256 + static_cast<uint8_t>(bytes.at(index + 1)));
}

Point relay_point(size_t index, ProfileEdits edits) {
  Point relay{.name = relay_name(index, edits), .kind = Kind::relay, .type = Type::boolean, .writable = true};
  if (index < kCoilRelays || index == kWriteOnlyRelay) {
    relay.table = Table::coil;
    relay.write_only = index == kWriteOnlyRelay;
    relay.address = relay.write_only ? kWriteOnlyCoil : static_cast<uint16_t>(index);
  } else if (index < 6) {
    relay.address = kSharedRegister;
    relay.bit = static_cast<uint8_t>(index - 4);
  } else {
    relay.address = static_cast<uint16_t>(kGroupRegister + index - 6);
    relay.write_group = "pair";
  }
  return relay;
}

Profile model_profile(ProfileEdits edits) {
  Profile profile{.model = "model", .identity = "MODEL"};
  profile.setup = {{relay_name(5, edits), false}};
  auto& points = profile.points;
  for (size_t i = 0; i < kValueRegisters.size(); ++i) {
    points.push_back({.name = fmt::format("v{}", i + 1), .address = kValueRegisters.at(i)});
  }
  const uint16_t counter = edits.has_other_counter ? kOtherCounterRegister : kCounterRegister;
  points.push_back({.name = "count", .kind = Kind::counter, .address = counter, .clear_on_read = "clears"});
  points.push_back({.name = "count_raw", .kind = Kind::setting, .address = counter, .writable = true});
  points.push_back({.name = "clears", .kind = Kind::setting, .address = kClearOnReadRegister, .type = Type::boolean});
  uint16_t pulse_time = kPulseTimeRegister;
  for (size_t i = 0; i < kRelays; ++i) {
    Point relay = relay_point(i, edits);
    if (i < kCoilRelays) {
      Point power_on = relay;
      power_on.name = relay.power_on = relay.name + "_power_on";
      power_on.kind = Kind::setting;
      power_on.address += kPowerOnCoil;
      points.push_back(power_on);
    }
    if (has_pulse_time(i)) {
      relay.pulse_time = relay.name + "_pulse_ms";
      points.push_back({.name = relay.pulse_time, .kind = Kind::setting, .address = pulse_time++, .writable = true});
    }
    points.push_back(relay);
  }
  return profile;
}

Profile house_profile() {
  Profile profile{.model = "house", .identity = "HOUSE"};
  auto& points = profile.points;
  for (size_t i = 0; i < kCoilRelays; ++i) {
    Point relay = relay_point(i, {});
    if (has_pulse_time(i)) {
      relay.pulse_time = relay.name + "_pulse_ms";
      const auto address = static_cast<uint16_t>(kPulseTimeRegister + i);
      points.push_back({.name = relay.pulse_time, .kind = Kind::setting, .address = address, .writable = true});
    }
    points.push_back(relay);
  }
  for (size_t i = 0; i < kInputs; ++i) {
    points.push_back({.name = fmt::format("di{}", i + 1),
                      .kind = Kind::input,
                      .address = kInputRegister,
                      .type = Type::boolean,
                      .bit = static_cast<uint8_t>(i),
                      .rises = i == 0 ? "di1_rises" : ""});
  }
  points.push_back({.name = "level", .address = kLevelRegister, .no_value = {kNoLevel}});
  points.push_back({.name = "di1_rises", .kind = Kind::counter, .address = kRisesRegister, .enabled = false});
  return profile;
}

}  // namespace

const std::shared_ptr<Layouts>& layouts(ProfileEdits edits) {
  static std::array<std::shared_ptr<Layouts>, 4> all;
  auto& made = all.at((edits.renames_relays ? 1U : 0U) + (edits.has_other_counter ? 2U : 0U));
  if (made) return made;
  const Profile other{.model = "other", .identity = "OTHER", .points = {{.name = "v", .address = kValueRegisters[0]}}};
  return made = std::make_shared<Layouts>(
             std::make_shared<const Catalog>(Catalog{{model_profile(edits), house_profile(), other}}));
}

std::string relay_name(size_t relay, ProfileEdits edits) {
  return std::string(edits.renames_relays ? "out" : "do") + static_cast<char>('1' + relay);
}

size_t relay_named(const std::string& point) {
  return static_cast<size_t>(point.at(point.starts_with("do") ? 2 : 3) - '1');
}

std::optional<Write> write_in(std::string_view request) {
  const uint16_t address = word_of(request, 2);
  switch (request.at(1)) {
    case 5: return Write{true, address, word_of(request, 4) == 0xFF00};
    case 6: return Write{false, address, word_of(request, 4)};
    case 15: return Write{true, address, request.at(7) == 1};
    case 16:
      return Write{false, address, word_of(request, 7),
                   word_of(request, 4) > 1 ? std::optional(word_of(request, 9)) : std::nullopt};
    default: return std::nullopt;
  }
}

std::vector<Change> changes_of(const Write& write) {
  const auto [coil, address, value, next_value] = write;
  if (coil && address == kWriteOnlyCoil) return {{Target::relay, kWriteOnlyRelay, value}};
  if (coil) return {{address < kPowerOnCoil ? Target::relay : Target::power_on, address % kCoilRelays, value}};
  if (address == kSharedRegister) return {{Target::relay, 4, (value & 1) != 0}, {Target::relay, 5, (value & 2) != 0}};
  if (address == kGroupRegister && next_value) return {{Target::relay, 6, value}, {Target::relay, 7, *next_value}};
  if (address == kCounterRegister || address == kOtherCounterRegister) return {{Target::raw_count, 0, value}};
  if (address < kPulseTimeRegister || address >= kPulseTimeRegister + kTimedRelays.size()) {
    throw BrokenPromise(fmt::format("only whole points are written, and register {} is none", address));
  }
  return {{Target::pulse_time, kTimedRelays.at(address - kPulseTimeRegister), value}};
}

DeviceModel::DeviceModel(World& world, uint8_t unit_id, int on_line)
    : index(world.history.devices.size()), line(on_line), home(unit_id), unit(unit_id), world_(world) {
  for (auto& switchings : world.history.devices.emplace_back().relays) switchings.push_back({kStart - 1s});
}

std::string DeviceModel::answer(std::string_view request, Duration delay, std::optional<size_t> write) {
  const char function = request.at(1);
  const auto refusal = [&](char code) { return std::string{request[0], static_cast<char>(function | 0x80), code}; };
  if (const auto written = write_in(request)) {
    if (only_writes_multiple && function < 15) return refusal(1);
    if (write && delay > 0s) world_.history.writes.at(*write).is_delayed = true;
    const auto carry_out = [this, written, write, boots = boots_] {
      if (boots == boots_) apply(*written, write);
    };
    finish_slow_write();
    if (delay == 0s) {
      carry_out();
    } else if (delay <= kSlowestWrite) {
      slow_write_ = carry_out;
      world_.after(delay, [this] { finish_slow_write(); });
    } else {
      world_.after(delay, carry_out);
    }
    return std::string(request.substr(0, 6));
  }
  const uint16_t address = word_of(request, 2);
  const uint16_t count = word_of(request, 4);
  std::string reply(request.substr(0, 2));
  if (function == 1) {
    if (address + count > 2 * kCoilRelays) return refusal(2);
    unsigned bits = 0;
    for (size_t i = 0; i < count; ++i) {
      const size_t relay = (address + i) % kCoilRelays;
      bits |= (address + i < kPowerOnCoil ? read_relay(relay) : relays.at(relay).power_on) ? 1U << i : 0U;
    }
    return reply + '\1' + static_cast<char>(bits);
  }
  reply += static_cast<char>(2 * count);
  for (uint16_t i = 0; i < count; ++i) {
    const auto word = read_register(address + i);
    if (!word) return refusal(2);
    reply.append({static_cast<char>(*word >> 8), static_cast<char>(*word)});
  }
  return reply;
}

std::optional<uint16_t> DeviceModel::read_register(uint16_t address) {
  if (address >= 11 && address <= 15) return word_of((name + "      ").substr(2 * (address - 11U)), 0);
  if (address < 19) return address == 3 ? number() : 0;
  if (address == kForeignRegister) return tag_of(number(), address);
  for (size_t i = 0; i < kValueRegisters.size(); ++i) {
    if (address == kValueRegisters.at(i)) return tag_of(number(), address) + versions.at(i);
  }
  if (address == kCounterRegister) return clears_on_read ? std::exchange(counter, 0) : counter;
  if (address == kInputRegister) return inputs_;
  if (address == kLevelRegister) return level_;
  if (address == kRisesRegister) return rises_;
  if (address == kClearOnReadRegister) return clears_on_read;
  if (address == kOtherCounterRegister) return counter + (boots_ == 0 ? 40000 : 0);
  if (address == kSharedRegister) return (read_relay(4) ? 1 : 0) + (read_relay(5) ? 2 : 0);
  if (address == kGroupRegister || address == kGroupRegister + 1)
    return read_relay(address - kGroupRegister + kFirstGroupRelay);
  if (address < kPulseTimeRegister || address >= kPulseTimeRegister + kTimedRelays.size()) return std::nullopt;
  return relays.at(kTimedRelays.at(address - kPulseTimeRegister)).pulse_ms;
}

void DeviceModel::finish_slow_write() {
  if (slow_write_) std::exchange(slow_write_, {})();
}

bool DeviceModel::read_relay(size_t relay) {
  relays.at(relay).is_read_back = true;
  return relays.at(relay).on;
}

// A write that is undone at once looks like one that the device is slow to carry out, and is read back until its
// timeout.
void DeviceModel::switch_relay(size_t relay, bool on) {
  if (!relays.at(relay).is_read_back && relays.at(relay).on != on) {
    world_.hinder(Hindrance::Kind::undone_write, world_.now());
    history().undone_writes.at(relay).push_back(world_.now());
  }
  set(relay, on, Switching::Cause::hand);
}

// Each write of ON starts the relay's timer anew, also one that only writes a neighbour back.
void DeviceModel::apply(const Write& write, std::optional<size_t> sent) {
  if (sent) world_.history.writes.at(*sent).landed = world_.now();
  for (const auto& [target, which, value] : changes_of(write)) {
    Relay& relay = relays.at(which);
    if (target == Target::raw_count) counter = value;
    if (target == Target::pulse_time) relay.pulse_ms = value;
    if (target == Target::power_on) relay.power_on = value != 0;
    if (target != Target::relay || relays_stick) continue;
    relay.is_read_back = false;
    set(which, value != 0, Switching::Cause::write, sent);
    if (value == 0 || relay.pulse_ms == 0 || !has_timers) continue;
    world_.after(Millis(relay.pulse_ms), [this, timed = which, sent, switchings = relay.switchings] {
      if (relays.at(timed).switchings == switchings) set(timed, false, Switching::Cause::timer, sent);
    });
  }
}

void DeviceModel::set(size_t relay, bool on, Switching::Cause cause, std::optional<size_t> write) {
  Relay& state = relays.at(relay);
  ++state.switchings;
  if (state.on == on) return;
  world_.note("device {}: do{} {}, by {}", number(), relay + 1, on ? "closes" : "opens",
              std::array{"a write", "its timer", "hand", "its power"}.at(static_cast<size_t>(cause)));
  history().relays.at(relay).push_back({world_.now(), on, cause, write});
  (on ? state.on_since : state.last_on) = world_.now();
  state.on = on;
  if (switched) switched(relay, on);
}

void DeviceModel::set_input(size_t input, bool on) {
  const auto bit = static_cast<uint16_t>(1U << input);
  if (((inputs_ & bit) != 0) == on) return;
  world_.note("device {}: di{} {}", number(), input + 1, on ? "rises" : "falls");
  inputs_ ^= bit;
  if (on && input == 0 && has_power()) ++rises_;
  auto& spans = history().inputs.at(input);
  on ? spans.push_back({world_.now()}) : void(spans.back().to = world_.now());
}

void DeviceModel::set_level(uint16_t level) {
  world_.note("device {}: the level is {}", number(), level);
  level_ = level;
  history().levels.emplace_back(world_.now(), level);
}

void DeviceModel::count(uint16_t pulses) {
  if (!has_power()) return;
  world_.note("device {}: counts {}", number(), pulses);
  counter += pulses;
  history().pulses.emplace_back(world_.now(), pulses);
}

void DeviceModel::cut_power(Duration length) {
  if (!has_power()) return;
  world_.note("device {}: loses power for {} s", number(), to_seconds(length));
  ++boots_;
  off_until_ = world_.now() + length;
  history().power_cuts.push_back({world_.now(), off_until_});
  world_.hinder(Hindrance::Kind::fault, off_until_);
  counter = rises_ = 0;
  for (size_t relay = 0; relay < kRelays; ++relay) set(relay, false, Switching::Cause::power);
  world_.at(off_until_, [this] {
    for (size_t relay = 0; relay < kRelays; ++relay) set(relay, relays.at(relay).power_on, Switching::Cause::power);
  });
}

}  // namespace io2mqtt::polling::model

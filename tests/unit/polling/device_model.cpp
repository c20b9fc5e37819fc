#include "polling/device_model.hpp"

#include <algorithm>

namespace io2mqtt::polling::model {
namespace {

uint16_t word_of(std::string_view bytes, size_t index) {
  return static_cast<uint16_t>(static_cast<uint8_t>(bytes.at(index)) * 256 + static_cast<uint8_t>(bytes.at(index + 1)));
}

Profile model_profile() {
  Profile profile{.model = "model", .identity = "MODEL"};
  auto& points = profile.points;
  for (size_t i = 0; i < kValueRegisters.size(); ++i) {
    points.push_back({.name = fmt::format("v{}", i + 1), .address = kValueRegisters.at(i)});
  }
  points.push_back({.name = "count", .kind = Kind::counter, .address = kCounterRegister, .clear_on_read = "clears"});
  points.push_back({.name = "clears", .kind = Kind::setting, .address = kClearOnReadRegister, .type = Type::boolean});
  for (size_t i = 0; i < kRelays; ++i) {
    const auto offset = static_cast<uint16_t>(i);
    Point relay{.name = fmt::format("do{}", i + 1), .kind = Kind::relay, .table = Table::coil, .address = offset};
    relay.type = Type::boolean;
    relay.writable = true;
    Point power_on = relay;
    power_on.name = relay.power_on = relay.name + "_power_on";
    power_on.kind = Kind::setting;
    power_on.address += kPowerOnCoil;
    points.push_back(power_on);
    if (i < kTimedRelays) {
      relay.pulse_time = relay.name + "_pulse_ms";
      points.push_back({.name = relay.pulse_time,
                        .kind = Kind::setting,
                        .address = static_cast<uint16_t>(kPulseTimeRegister + offset),
                        .writable = true});
    }
    points.push_back(relay);
  }
  return profile;
}

}  // namespace

const std::shared_ptr<Layouts>& layouts() {
  static const auto made = std::make_shared<Layouts>(std::make_shared<const Catalog>(
      Catalog{{model_profile(),
               {.model = "other", .identity = "OTHER", .points = {{.name = "v", .address = kValueRegisters[0]}}}}}));
  return made;
}

std::optional<Write> write_in(std::string_view request) {
  const uint16_t address = word_of(request, 2);
  switch (request.at(1)) {
    case 5: return Write{true, address, word_of(request, 4) == 0xFF00};
    case 6: return Write{false, address, word_of(request, 4)};
    case 15: return Write{true, address, request.at(7) == 1};
    case 16: return Write{false, address, word_of(request, 7)};
    default: return std::nullopt;
  }
}

std::string DeviceModel::answer(std::string_view request, Duration delay) {
  const char function = request.at(1);
  const auto refusal = [&](char code) { return std::string{request[0], static_cast<char>(function | 0x80), code}; };
  if (const auto write = write_in(request)) {
    if (only_writes_multiple && function < 15) return refusal(1);
    if (delay == 0s) {
      apply(*write);
    } else {
      world_.after(delay, [this, write, boots = boots_] {
        if (boots == boots_) apply(*write);
      });
    }
    return std::string(request.substr(0, 6));
  }
  const uint16_t address = word_of(request, 2);
  const uint16_t count = word_of(request, 4);
  std::string reply(request.substr(0, 2));
  if (function == 1) {
    if (address + count > 2 * kRelays) return refusal(2);
    unsigned bits = 0;
    for (size_t i = 0; i < count; ++i) {
      const Relay& relay = relays.at((address + i) % kRelays);
      bits |= (address + i < kPowerOnCoil ? relay.on : relay.power_on) ? 1U << i : 0U;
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
  if (address < 19) return address == 3 ? unit : 0;
  if (address == kForeignRegister) return tag_of(unit, address);
  for (size_t i = 0; i < kValueRegisters.size(); ++i) {
    if (address == kValueRegisters.at(i)) return tag_of(unit, address) + versions.at(i);
  }
  if (address == kCounterRegister) return clears_on_read ? std::exchange(counter, 0) : counter;
  if (address == kClearOnReadRegister) return clears_on_read;
  if (address < kPulseTimeRegister || address >= kPulseTimeRegister + kTimedRelays) return std::nullopt;
  return relays.at(address - kPulseTimeRegister).pulse_ms;
}

void DeviceModel::apply(Write write) {
  if (!write.coil) {
    relays.at(write.address - kPulseTimeRegister).pulse_ms = write.value;
  } else if (write.address >= kPowerOnCoil) {
    relays.at(write.address - kPowerOnCoil).power_on = write.value != 0;
  } else if (!relays_stick) {
    const size_t index = write.address;
    switch_relay(index, write.value != 0);
    if (write.value == 0) return;
    if (switched_on) switched_on(index);
    if (relays.at(index).pulse_ms == 0 || !has_timers) return;
    world_.after(Millis(relays.at(index).pulse_ms), [this, index, switchings = relays.at(index).switchings] {
      if (relays.at(index).switchings == switchings) switch_relay(index, false);
    });
  }
}

void DeviceModel::switch_relay(size_t index, bool on) {
  Relay& relay = relays.at(index);
  ++relay.switchings;
  if (relay.on == on) return;
  world_.note("unit {}: do{} is {}", unit, index + 1, on ? "on" : "off");
  (relay.on ? relay.last_on : relay.last_off) = world_.now();
  relay.on = on;
  relay.on_since = world_.now();
}

bool DeviceModel::was(size_t index, bool on, TimePoint since) const {
  const Relay& relay = relays.at(index);
  return relay.on == on || (on ? relay.last_on : relay.last_off) >= since;
}

void DeviceModel::count(uint16_t pulses) {
  if (!has_power()) return;
  counter += pulses;
  pulses_counted += pulses;
}

void DeviceModel::cut_power(Duration length) {
  if (!has_power()) return;
  world_.note("unit {}: loses power", unit);
  ++boots_;
  off_until_ = world_.now() + length;
  counter = 0;
  for (size_t index = 0; index < kRelays; ++index) switch_relay(index, false);
  world_.at(off_until_, [this] {
    for (size_t index = 0; index < kRelays; ++index) switch_relay(index, relays.at(index).power_on);
  });
}

}  // namespace io2mqtt::polling::model

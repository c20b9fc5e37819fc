#include "polling/promises.hpp"

#include <algorithm>
#include <stdexcept>

#include "device/values/payload.hpp"

namespace io2mqtt::polling::model {
namespace {

constexpr Millis kWaitForFullLine = 2500ms;

/// The relay of "do2" or "do2_pulse_ms".
size_t relay_of(const RequestedWrite& requested) { return static_cast<size_t>(requested.point.at(2) - '1'); }

bool is_relay(const RequestedWrite& requested) { return requested.point.size() == 3; }

Write place_of(const RequestedWrite& requested) {
  const auto relay = static_cast<uint16_t>(relay_of(requested));
  if (requested.point.ends_with("_ms")) return {false, static_cast<uint16_t>(kPulseTimeRegister + relay)};
  return {true, static_cast<uint16_t>(is_relay(requested) ? relay : kPowerOnCoil + relay)};
}

bool has_time_limit(size_t relay) { return relay == 1 || relay == 2; }

}  // namespace

std::map<std::string, PointOptions> guarded_points() {
  return {{"do1", {.guards = {.failsafe = Failsafe{false, kFailsafeAfter}}}},
          {"do2", {.guards = {.max_on = kMaxOn}}},
          {"do3", {.guards = {kMaxOn, {}, "motor", kInterlockPause, true}}},
          {"do4", {.guards = {{}, Failsafe{true, kFailsafeAfter}, "motor", kInterlockPause, true}}}};
}

Promises::Promises(World& world, WireModel& wire, GatewayModel& gateway)
    : world_(world),
      wire_(wire),
      gateway_(gateway),
      guarded_(!gateway.spec.points.empty()),
      asked_(wire.devices.size()),
      failsafe_ons_(wire.devices.size()) {
  gateway_.published = [this](const Module& module) { check_published(module); };
  gateway_.turn_ended = [this](bool crashed) { end_turn(crashed); };
  wire_.sent = [this](std::string_view request) {
    const auto write = write_in(request);
    const auto unit = static_cast<uint8_t>(request.front());
    if (write) turn_writes_.push_back({unit, *write, world_.now(), request.at(1) >= 15});
  };
  for (DeviceModel& device : wire_.devices) {
    for (size_t relay = 0; relay < kRelays; ++relay)
      asked(device.unit, relay).pulse_times = {device.relays.at(relay).pulse_ms};
    device.switched_on = [this, &device](size_t relay) {
      if (!guarded_ || relay < 2) return;
      check(!device.was(5 - relay, true, world_.now() - kInterlockPause + 1ms), "no two relays of a group are on");
    };
  }
}

void Promises::check(bool holds, const char* promise) const {
  if (!holds) throw std::runtime_error(promise);
}

void Promises::check_published(const Module& module) {
  const auto state = module.snapshot().state;
  if (!state) return;
  const DeviceModel& device = wire_.device(*module.spec.unit_id);
  for (const auto& [index, value] : state->values) {
    const Point& point = state->layout->points[index];
    if (point.kind == Kind::relay && value == Value(true)) {
      TimePoint& published_on = asked(device.unit, point.address).published_on;
      if (published_on < device.relays.at(point.address).on_since) published_on = world_.now();
    }
    if (is_null(value) || point.kind == Kind::relay) continue;
    const auto number = static_cast<uint64_t>(std::get<int64_t>(value));
    if (point.kind == Kind::counter) {
      check(number <= device.pulses_counted, "no pulse is invented");
    } else {
      check(number / 4 * 4 == tag_of(device.unit, point.address), "a value was read for its own point");
    }
  }
}

void Promises::command(uint8_t unit, std::vector<RequestedWrite> writes) {
  if (!gateway_.is_running()) return;
  for (const RequestedWrite& one : writes) {
    world_.note("command for unit {}: {} {}{}", unit, one.point, one.pulse ? "pulse " : "", value_json(one.value));
  }
  const auto command = std::make_shared<Command>(Command{unit, writes, world_.now() + 5s});
  commands_.push_back(command);
  gateway_.submit(unit, std::move(writes), [this, command](Result result) {
    if (world_.keeps_transcript) world_.note("result {}", result_json(result));
    check(!command->result, "a command gets one result");
    command->result = std::move(result);
    const std::string& message = command->result->message;
    // Commands run in order, and one that is turned away without running gets its result in another's turn.
    const bool ran = command == commands_.front() && !gateway_.is_between_turns() &&
                     !message.starts_with("the module was reconfigured; nothing") &&
                     !message.starts_with("the command waited 5 s") &&
                     (message.empty() || message != gateway_.module(command->unit).snapshot().status->error);
    std::erase(commands_, command);
    std::vector<SentWrite> none;
    judge_command(*command, ran ? turn_writes_ : none, false);
  });
}

void Promises::foreign_read(uint8_t unit) {
  const std::string request{static_cast<char>(unit), 3, 0, kForeignRegister, 0, 1};
  const auto answered = [this, unit](const std::string& reply) {
    const uint16_t tag = tag_of(unit, kForeignRegister);
    const std::string right{static_cast<char>(unit), 3, 2, static_cast<char>(tag >> 8), static_cast<char>(tag)};
    check(reply == right || reply.size() == 3, "a client gets the reply to its own request");
  };
  world_.one_in(2) ? gateway_.forward(request, answered) : gateway_.serve(request, answered);
}

void Promises::set_broker(bool connected) {
  if (connected == !away_since_) return;
  gateway_.set_broker(connected);
  if (connected) outages_.emplace_back(*away_since_, world_.now());
  away_since_ = connected ? std::nullopt : std::optional(world_.now());
  if (connected) return;
  world_.after(kFailsafeAfter, [this, since = world_.now()] {
    if (away_since_ != since) return;
    std::ranges::fill(failsafe_ons_, 0);
    for (auto& relays : asked_) relays.front().failsafe_owed = true;
  });
}

void Promises::switch_by_hand(uint8_t unit, size_t relay, bool on) {
  if (!wire_.device(unit).has_power()) return;
  wire_.device(unit).switch_relay(relay, on);
  asked(unit, relay).surely_pulsed = false;
}

void Promises::end_turn(bool crashed) {
  if (crashed && !commands_.empty()) judge_command(*commands_.front(), turn_writes_, true);
  if (crashed) commands_.clear();
  // A failsafe's ON takes the place of a pulse's OFF as a command does, and after a crash nobody knows whether it left.
  for (auto& relays : asked_) {
    if (crashed && guarded_ && away_since_ && world_.now() >= *away_since_ + kFailsafeAfter) {
      relays.back().surely_pulsed = false;
    }
  }
  for (const SentWrite& sent : std::exchange(turn_writes_, {})) judge_own_write(sent);
}

/// Takes out of `writes` those that the command accounts for.
void Promises::judge_command(const Command& command, std::vector<SentWrite>& writes, bool crashed) {
  const bool tries_both_functions = wire_.device(command.unit).only_writes_multiple;
  for (const RequestedWrite& requested : command.writes) {
    Asked& state = asked(command.unit, relay_of(requested));
    const Write place = place_of(requested);
    const auto number = as_number(requested.value);
    std::optional<SentWrite> own;
    std::erase_if(writes, [&](const SentWrite& sent) {
      if (sent.unit != command.unit) return false;
      const Write& write = sent.write;
      // A pulse sets its relay's pulse time, and a later ON puts the user's back.
      if (is_relay(requested) && !write.coil && write.address == kPulseTimeRegister + relay_of(requested)) {
        return requested.pulse ? write.value == number : state.pulse_times.contains(write.value);
      }
      if (write.coil != place.coil || write.address != place.address) return false;
      const bool fits = requested.pulse ? write.value == 1
                        : number        ? write.value == number
                                 : requested.value == Value("toggle") || requested.value == Value(write.value != 0);
      if (!fits || (own && !(tries_both_functions && sent.multiple && !own->multiple))) return false;
      own = sent;
      return true;
    });
    if (own) check(own->time <= command.deadline + kInterlockPause, "no write is late");
    if (!crashed) judge_result(command, requested, own ? &*own : nullptr);

    const bool refused =
        command.result && std::ranges::count(command.result->unconfirmed, requested.point) == 0 &&
        std::ranges::count(command.result->confirmed, requested.point, [](const auto& one) { return one.first; }) == 0;
    if (!is_relay(requested)) {
      if (!own || place.coil || refused) continue;
      if (!crashed && std::ranges::count(command.result->unconfirmed, requested.point) == 0) state.pulse_times.clear();
      state.pulse_times.insert(own->write.value);
    } else if (requested.pulse && (own || crashed)) {
      // After a crash nobody can know whether the ON left.
      const TimePoint ends = (own ? own->time : world_.now()) + Millis(static_cast<int>(*number));
      state.pulse_ends = refused || crashed ? std::min(ends, state.pulse_ends.value_or(ends)) : ends;
      state.surely_pulsed = own && !refused;
    } else if (own && own->write.value == 1 && !refused && !crashed) {
      state.pulse_ends.reset();
      state.failsafe_owed = state.failsafe_owed && away_since_;
    }
    if (is_relay(requested) && !requested.pulse && (own || crashed)) state.surely_pulsed = false;
    if (is_relay(requested) && own && own->write.value == 1 && !refused && !crashed) note_on(*own);
  }
}

void Promises::judge_result(const Command& command, const RequestedWrite& requested, const SentWrite* write) const {
  const Result& result = *command.result;
  const auto confirmed =
      std::ranges::find(result.confirmed, requested.point, [](const auto& one) { return one.first; });
  const bool in_doubt = std::ranges::count(result.unconfirmed, requested.point) > 0;
  if (in_doubt) check(result.outcome >= Outcome::not_confirmed, "an error that may have written says so");
  if (confirmed == result.confirmed.end()) {
    check(result.outcome != Outcome::ok, "a command that is ok confirms every point");
    if (write != nullptr && !in_doubt && !wire_.device(command.unit).only_writes_multiple) {
      check(result.message.find("refused " + requested.point) != std::string::npos, "a result names what was written");
    }
    return;
  }
  check(write != nullptr, "what is confirmed was written");
  const DeviceModel& device = wire_.device(command.unit);
  // An ON that the module times may be over before it is read.
  if (is_relay(requested) &&
      (confirmed->second == Value(write->write.value != 0) || relay_of(requested) >= kTimedRelays)) {
    check(confirmed->second == Value(write->write.value != 0), "what is confirmed is what was written");
    check(device.was(relay_of(requested), write->write.value != 0, write->time), "what is confirmed has happened");
  }
}

void Promises::note_on(const SentWrite& sent) { asked(sent.unit, sent.write.address).last_on_write = sent.time; }

/// A write that no command accounts for.
void Promises::judge_own_write(const SentWrite& sent) {
  const Write& write = sent.write;
  const DeviceModel& device = wire_.device(sent.unit);
  if (!write.coil) {
    return check(asked(sent.unit, write.address - kPulseTimeRegister).pulse_times.contains(write.value),
                 "a pulse time is only put back to the user's own");
  }
  check(write.address < kRelays, "no setting is written unasked");
  Asked& state = asked(sent.unit, write.address);
  if (write.value != 0) {
    const auto covers = [&](TimePoint from, TimePoint to) {
      return sent.time >= from + kFailsafeAfter && sent.time <= to;
    };
    const bool away = (away_since_ && covers(*away_since_, TimePoint::max())) ||
                      std::ranges::any_of(outages_, [&](const auto& one) { return covers(one.first, one.second); });
    check(guarded_ && write.address == 3 && away, "no relay is switched on unasked or late");
    if (sent.multiple || !device.only_writes_multiple)
      check(++failsafe_ons_.at(sent.unit - 1U) == 1, "no relay is switched on twice");
    state.surely_pulsed = false;
    return;
  }
  const bool owed = state.pulse_ends && sent.time >= *state.pulse_ends;
  const bool over_time = guarded_ && has_time_limit(write.address) && sent.time >= state.last_on_write + kMaxOn;
  check(owed || over_time || (guarded_ && state.failsafe_owed), "no relay is switched off unasked or early");
}

std::string Promises::unsettled() {
  if (!gateway_.all_online() || !commands_.empty()) return "every module comes back, and every command ends";
  for (DeviceModel& device : wire_.devices) {
    for (size_t i = 0; i < kValueRegisters.size(); ++i) {
      const int64_t value = tag_of(device.unit, kValueRegisters.at(i)) + device.versions.at(i);
      if (gateway_.value(fmt::format("v{}", i + 1), device.unit) != Value(value)) return "the state catches up";
    }
    for (size_t i = 0; i < kRelays; ++i) {
      const DeviceModel::Relay& relay = device.relays.at(i);
      const Asked& state = asked(device.unit, i);
      if (gateway_.value(fmt::format("do{}", i + 1), device.unit) != Value(relay.on)) return "the state catches up";
      if (!state.pulse_times.contains(relay.pulse_ms)) return "a pulse time is put back";
      if (relay.on && state.surely_pulsed && relay.on_since < *state.pulse_ends && !relay.power_on)
        return "a pulse ends";
      if (relay.on && guarded_ && has_time_limit(i)) return "no relay stays on beyond its time";
    }
  }
  return {};
}

void Promises::check_time_limits() {
  for (const DeviceModel& device : wire_.devices) {
    for (size_t i = 0; guarded_ && i < kRelays; ++i) {
      const DeviceModel::Relay& relay = device.relays.at(i);
      const Asked& state = asked(device.unit, i);
      TimePoint found = relay.on_since + gateway_.spec.timing.poll + kWaitForFullLine;
      if (state.published_on >= relay.on_since) found = std::min(found, state.published_on);
      const TimePoint since = std::max(found, state.last_on_write);
      check(
          !has_time_limit(i) || !relay.on || !turn_writes_.empty() || world_.now() < since + kMaxOn + kWaitForFullLine,
          "no relay stays on beyond its time");
    }
  }
}

}  // namespace io2mqtt::polling::model

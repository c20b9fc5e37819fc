#include "link/pulses.hpp"

#include <algorithm>

#include "util/log.hpp"

namespace io2mqtt {
namespace {

constexpr uint16_t kDefaultPulseMs = 500;
/// Leaves the end of a pulse to a module that is a little slow.
constexpr Millis kPulseMargin = 50ms;

/// Writes and confirms the setting, unless it holds the value already.
Written set_pulse_time(Writer& writer, size_t setting, uint16_t value) {
  const auto held = writer.current(setting);
  if (!held) return failure(held.error());
  if (held->front() == value) return {};
  return writer.write(setting, {value}).and_then([&] { return writer.confirm(); });
}

/// Always at once: after a crash, a stale entry would switch off a relay that a newer command has switched on.
void keep_pulse(Unit& unit, const std::string& relay, const std::optional<PulseMemory>& pulse) {
  auto& pulses = unit.memory().pulses;
  const auto before = pulses;
  if (pulse) {
    pulses[relay] = *pulse;
  } else {
    pulses.erase(relay);
  }
  if (pulses != before) unit.remember(Urgency::now);
}

std::optional<PulseMemory> pulse_of(const Unit& unit, const std::string& relay) {
  const auto found = unit.memory().pulses.find(relay);
  return found == unit.memory().pulses.end() ? std::nullopt : std::optional(found->second);
}

bool coil_is_on(const Unit& unit, size_t relay) {
  return unit.tracker().value(relay) == Value(!unit.tracker().layout().points[relay].invert);
}

Written finish_pulse(Unit& unit, Wire& wire, const std::string& name) {
  Writer writer(unit, wire, TimePoint::max());
  if (auto read = writer.read_first(); !read) return read;
  const Layout& layout = unit.tracker().layout();
  const auto pulse = pulse_of(unit, name);
  const auto relay = layout.index_of(name);
  if (pulse && relay) {
    if (pulse->owes_off && coil_is_on(unit, *relay)) {
      log::warning("{}: {} was still on after its pulse; switching it off", unit.module()->spec.name, name);
      auto off = writer.write_bool(*relay, layout.points[*relay].invert).and_then([&] { return writer.confirm(); });
      if (!off) return off;
    }
    if (const auto setting = layout.index_of(layout.points[*relay].pulse_time)) {
      if (auto restored = set_pulse_time(writer, *setting, pulse->old_pulse_ms); !restored) {
        keep_pulse(unit, name, PulseMemory{pulse->old_pulse_ms, pulse->pulse_ms, false, pulse->started});
        return restored;
      }
    }
  }
  keep_pulse(unit, name, std::nullopt);
  return {};
}

}  // namespace

Pulses::Pulses(const ModuleMemory& memory, Instant now) {
  for (const auto& [relay, pulse] : memory.pulses) {
    const Duration length = Millis(pulse.pulse_ms);
    endings_[relay].at =
        now.steady + std::clamp<Duration>(pulse.started + length - now.wall, 0ms, length) + kPulseMargin;
  }
}

Written Pulses::start(Unit& unit, Writer& writer, size_t relay, uint16_t length_ms) {
  const Layout& layout = unit.tracker().layout();
  const std::string& name = layout.points[relay].name;
  const size_t setting = layout.index_of(layout.points[relay].pulse_time).value();
  const auto held = writer.current(setting);
  if (!held) return failure(held.error());

  const auto running = pulse_of(unit, name);
  const uint16_t own = running ? running->old_pulse_ms : held->front();
  if (length_ms == 0) length_ms = own != 0 ? own : kDefaultPulseMs;
  // Until the ON has left, a relay that somebody else switched on is not ours to switch off.
  PulseMemory pulse{own, length_ms, (running && running->owes_off) || !coil_is_on(unit, relay), Instant::now().wall};
  keep_pulse(unit, name, pulse);
  if (!running) endings_[name] = {Clock::now()};

  if (auto timed = set_pulse_time(writer, setting, length_ms); !timed) return timed;
  auto switched = writer.write_bool(relay, true, Millis(length_ms));
  if (switched || switched.error().outcome == Outcome::outcome_unknown) {
    endings_[name] = {Clock::now() + Millis(length_ms) + kPulseMargin};
    pulse.owes_off = true;
    keep_pulse(unit, name, pulse);
  }
  return switched;
}

Written Pulses::switch_relay(Unit& unit, Writer& writer, size_t relay, bool on) {
  const Layout& layout = unit.tracker().layout();
  const Point& point = layout.points[relay];
  const auto setting = layout.index_of(point.pulse_time);
  if (!setting) return writer.write_bool(relay, on);

  const bool closes = on != point.invert;
  const auto pulse = pulse_of(unit, point.name);
  if (pulse) {
    if (auto restored = set_pulse_time(writer, *setting, pulse->old_pulse_ms); !restored) return restored;
    // An OFF leaves the debt standing: it is harmless then, and needed should this write be lost.
    if (closes) keep_pulse(unit, point.name, std::nullopt);
  }
  const auto held = writer.current(*setting);
  auto switched = writer.write_bool(relay, on, Millis(closes && held ? held->front() : 0));
  if (pulse && !switched && switched.error().outcome != Outcome::outcome_unknown) keep_pulse(unit, point.name, pulse);
  if (!pulse || !switched || closes) return switched;
  return writer.confirm().map([&] { keep_pulse(unit, point.name, std::nullopt); });
}

void Pulses::note_setting(Unit& unit, size_t point, uint16_t value) {
  const Layout& layout = unit.tracker().layout();
  for (const Point& relay : layout.points) {
    if (relay.pulse_time != layout.points[point].name) continue;
    if (auto pulse = pulse_of(unit, relay.name)) {
      pulse->old_pulse_ms = value;
      keep_pulse(unit, relay.name, pulse);
    }
  }
}

TimePoint Pulses::due(const ModuleMemory& memory) const {
  TimePoint first = TimePoint::max();
  for (const auto& [relay, pulse] : memory.pulses) first = std::min(first, endings_.at(relay).at);
  return first;
}

void Pulses::finish_due(Unit& unit, Wire& wire) {
  for (auto& [relay, ending] : endings_) {
    if (!unit.memory().pulses.contains(relay) || Clock::now() < ending.at) continue;
    const auto finished = finish_pulse(unit, wire, relay);
    if (finished) continue;
    ending.at = Clock::now() + (finished.error().outcome == Outcome::offline ? 200ms : ending.retries.next());
    if (finished.error().outcome != Outcome::offline && !std::exchange(ending.complained, true)) {
      log::error("{}: cannot finish the pulse of {}, and will keep trying: {}", unit.module()->spec.name, relay,
                 finished.error().message);
    }
    return;
  }
}

}  // namespace io2mqtt

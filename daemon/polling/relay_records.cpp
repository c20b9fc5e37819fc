#include "polling/relay_records.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <sstream>

namespace io2mqtt::polling {
namespace {

/// Leaves the end of a pulse to a module that is a little slow.
constexpr Millis kPulseMargin = 50ms;

/// The stored names of PendingOff::Reason.
constexpr std::array<std::string_view, 1> kReasonNames{"module_pulse"};

/// "off REASON INVERTED LENGTH STARTED STEADY WALL", with times in milliseconds.
std::string off_text(const PendingOff& off) {
  return fmt::format("off {} {:d} {} {:d} {} {}", kReasonNames.at(static_cast<size_t>(off.reason)), off.inverted,
                     off.length.count(), off.started, to_millis(off.since.steady) + 1, to_millis(off.since.wall));
}

std::optional<PendingOff> parse_off(std::istream& words, Instant now) {
  PendingOff off;
  std::string reason;
  Millis::rep length = 0;
  Millis::rep steady = 0;
  Millis::rep wall = 0;
  words >> reason >> off.inverted >> length >> off.started >> steady >> wall;
  const auto* const name = std::ranges::find(kReasonNames, reason);
  if (!words || name == kReasonNames.end()) return std::nullopt;
  off.reason = static_cast<PendingOff::Reason>(name - kReasonNames.begin());
  off.length = Millis(length);

  // The steady clock runs on across a restart of the gateway, and starts from 0 at a boot. Either way at least this
  // much has passed, whatever was done to the wall clock.
  const Duration uptime = now.steady.time_since_epoch();
  Duration passed = uptime + 1ms >= Millis(steady) ? std::max<Duration>(uptime - Millis(steady), 0s) : uptime;
  // An ON that was about to leave did so before this start, if at all.
  if (!std::exchange(off.started, true)) passed = 0s;
  off.since = {now.steady - passed, now.wall - std::chrono::floor<Millis>(passed)};
  return off;
}

}  // namespace

TimePoint PendingOff::due() const { return since.steady + length + kPulseMargin; }

TimePoint RelayRecord::due() const {
  if (!off && !own_pulse_ms) return TimePoint::max();
  return std::max(retry_at, off ? off->due() : TimePoint());
}

RelayRecords load_relay_records(const ModuleMemory& memory, Instant now) {
  RelayRecords records;
  for (const auto& [relay, pulse] : memory.pulses) {
    RelayRecord& record = records[relay];
    record.own_pulse_ms = pulse.old_pulse_ms;
    // Release 0.1.0 kept the OFF here, with only the wall clock.
    if (!pulse.owes_off) continue;
    const Millis length(pulse.pulse_ms);
    const auto passed = std::clamp(std::chrono::floor<Millis>(now.wall - pulse.started), 0ms, length);
    record.off = PendingOff{.length = length, .since = {now.steady - passed, now.wall - passed}, .started = true};
  }
  for (const auto& [relay, text] : memory.relays) {
    std::istringstream words(text);
    for (std::string word; words >> word;) {
      if (word == "off") records[relay].off = parse_off(words, now);
    }
  }
  return records;
}

void save_relay_records(const RelayRecords& records, ModuleMemory& memory) {
  memory.pulses.clear();
  memory.relays.clear();
  for (const auto& [relay, record] : records) {
    if (record.own_pulse_ms) memory.pulses[relay] = {.old_pulse_ms = *record.own_pulse_ms, .owes_off = false};
    if (record.off) memory.relays[relay] = off_text(*record.off);
  }
}

}  // namespace io2mqtt::polling

// A relay's text in the store is a list of these, with times in milliseconds:
//   off REASON INVERTED LENGTH STEADY_TIME WALL_TIME BOOT_ID
//   failsafe STEADY_TIME
//   at ADDRESS
// The text under the empty name is the module's address.
#include "polling/relay_records.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <sstream>

#include "device/values/codec.hpp"
#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

/// Leaves the end of a pulse to a module that is a little slow.
constexpr Millis kPulseMargin = 50ms;

/// The stored names of PendingOff::Reason.
constexpr std::array<std::string_view, 4> kReasonNames{"module_pulse", "gateway_pulse", "max_on", "failsafe"};

std::string module_address(const ModuleSpec& spec) {
  const unsigned unit_id = spec.unit_id.value_or(1);
  if (const auto* dialled = std::get_if<Dialled>(&spec.route)) {
    return fmt::format("host {} {} {}", dialled->host, dialled->port, unit_id);
  }
  if (const auto* on_bus = std::get_if<OnBus>(&spec.route)) return fmt::format("bus {} {}", on_bus->bus, unit_id);
  const auto& caller = std::get<DialIn>(spec.route);
  return fmt::format("caller {} {} {:02x} {}", caller.serial_number.value_or(0), caller.host ? caller.host->text() : "",
                     fmt::join(std::vector<uint8_t>(caller.greeting.begin(), caller.greeting.end()), ""), unit_id);
}

std::string off_text(const PendingOff& off, uint64_t boot_id) {
  return fmt::format("off {} {:d} {} {} {} {} ", kReasonNames.at(static_cast<size_t>(off.reason)), off.inverted,
                     off.length.count(), std::chrono::ceil<Millis>(off.since.steady.time_since_epoch()).count(),
                     to_millis(off.since.wall), boot_id);
}

std::optional<PendingOff> parse_off(std::istream& words, Instant now, uint64_t boot_id) {
  PendingOff off;
  std::string reason;
  Millis::rep length = 0;
  Millis::rep steady = 0;
  Millis::rep wall = 0;
  uint64_t saved_in = 0;
  words >> reason >> off.inverted >> length >> steady >> wall >> saved_in;
  const auto* const name = std::ranges::find(kReasonNames, reason);
  if (!words || name == kReasonNames.end()) return std::nullopt;
  off.reason = static_cast<PendingOff::Reason>(name - kReasonNames.begin());
  off.length = Millis(length);

  // The steady clock runs on across a restart of the gateway. After a boot at least the uptime has passed. A pulse is
  // never cut short, so only a time limit also believes a wall clock that says more.
  Duration passed = now.steady.time_since_epoch();
  if (saved_in == boot_id) {
    passed = std::max<Duration>(passed - Millis(steady), 0s);
  } else if (!off.ends_pulse()) {
    passed = std::max<Duration>(passed, std::clamp<Millis>(Millis(to_millis(now.wall) - wall), 0s, 24h * 366));
  }
  off.since = {now.steady - passed, now.wall - std::chrono::floor<Millis>(passed)};
  return off;
}

}  // namespace

TimePoint PendingOff::due() const {
  return since.steady + length + (reason == Reason::module_pulse ? kPulseMargin : 0ms);
}

const PendingOff* RelayRecord::next_off() const {
  if (off && (!limit || off->due() <= limit->due())) return &*off;
  return limit ? &*limit : nullptr;
}

TimePoint RelayRecord::due() const {
  // A pulse time is put back as soon as its pulse is over.
  if (own_pulse_ms && !off) return std::max(retry_at, TimePoint());
  return next_off() == nullptr ? TimePoint::max() : std::max(retry_at, next_off()->due());
}

RelayRecords load_relay_records(const ModuleMemory& memory, Instant now, uint64_t boot_id) {
  RelayRecords records;
  for (const auto& [relay, pulse] : memory.pulses) {
    RelayRecord& record = records[relay];
    record.own_pulse_ms = pulse.old_pulse_ms;
    // Release 0.1.0 kept the OFF here, with only the wall clock.
    if (!pulse.owes_off) continue;
    const Millis length(pulse.pulse_ms);
    const auto passed = std::clamp(std::chrono::floor<Millis>(now.wall - pulse.started), 0ms, length);
    record.off = PendingOff{.length = length, .since = {now.steady - passed, now.wall - passed}};
  }
  for (const auto& [relay, text] : memory.relays) {
    if (relay.empty()) continue;
    RelayRecord& record = records[relay];
    std::istringstream words(text);
    for (std::string word; words >> word;) {
      if (Millis::rep since = 0; word == "failsafe" && words >> since) record.failsafe_done = TimePoint(Millis(since));
      if (word == "at") words >> record.address;
      if (const auto off = word == "off" ? parse_off(words, now, boot_id) : std::nullopt) {
        (off->reason == PendingOff::Reason::max_on ? record.limit : record.off) = off;
      }
    }
  }
  return records;
}

void save_relay_records(const RelayRecords& records, const ModuleSpec& spec, uint64_t boot_id, ModuleMemory& memory) {
  if (!records.empty()) memory.relays[""] = module_address(spec);
  for (const auto& [relay, record] : records) {
    if (record.own_pulse_ms) memory.pulses[relay] = {.old_pulse_ms = *record.own_pulse_ms, .owes_off = false};
    for (const auto& off : {record.off, record.limit}) {
      if (off) memory.relays[relay] += off_text(*off, boot_id);
    }
    if (!record.address.empty()) memory.relays[relay] += fmt::format("at {} ", record.address);
    if (record.failsafe_done) memory.relays[relay] += fmt::format("failsafe {}", to_millis(*record.failsafe_done));
  }
}

bool are_records_of(const ModuleMemory& memory, const ModuleSpec& spec) {
  const auto address = memory.relays.find("");
  return address == memory.relays.end() || address->second == module_address(spec);
}

std::string relay_address(const Point& relay) {
  const Block block = write_block(relay);
  const unsigned bits = relay.bit ? 1U << *relay.bit : relay.mask.value_or(0);
  return fmt::format("{}:{}:{}", holds_bits(block.table) ? "coil" : "register", block.address, bits);
}

void warn_of_dropped_off(const std::string& module, const std::string& relay, const RelayRecord& record,
                         std::string_view why) {
  if (record.next_off() == nullptr) return;
  log::error("{}: {} may stay on: its pending OFF is not sent, since {}; look at the relay", module, relay, why);
}

}  // namespace io2mqtt::polling

#include "store/module_tables.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>

namespace io2mqtt::store {
namespace {

using Nanos = std::chrono::nanoseconds;

std::optional<OffReason> reason_named(std::string_view name) {
  const auto* const found = std::ranges::find(kOffRules, name, &OffRule::name);
  if (found == kOffRules.end()) return std::nullopt;
  return static_cast<OffReason>(found - kOffRules.begin());
}

Millis from_millis(uint64_t count) { return Millis(static_cast<Millis::rep>(count)); }
Nanos from_nanos(uint64_t count) { return Nanos(static_cast<Nanos::rep>(count)); }
uint64_t to_nanos(auto time) { return static_cast<uint64_t>(Nanos(time.time_since_epoch()).count()); }

std::optional<uint64_t> nanos_or_null(std::optional<TimePoint> time) {
  return time ? std::optional(to_nanos(*time)) : std::nullopt;
}

std::optional<TimePoint> time_or_nothing(std::optional<uint64_t> nanos) {
  return nanos ? std::optional(TimePoint(from_nanos(*nanos))) : std::nullopt;
}

CounterMemory read_counter(const Statement& row, uint64_t version) {
  CounterMemory kept{.total = row.whole_or_null(2),
                     .fraction = row.real(3),
                     .base = row.whole_or_null(4),
                     .written = row.whole_or_null(5),
                     .rate = {row.real(6)},
                     .read_at = TimePoint(from_millis(row.whole(7)))};
  if (version < 2) return kept;
  kept.rate.usual_hz = row.real(8);
  kept.rate.observed_s = row.real(9);
  kept.read_on = WallTime(from_millis(row.whole(10)));
  kept.ruled_out = row.whole_or_null(11);
  kept.former = row.whole_or_null(12);
  kept.since_former = row.whole(13);
  if (version >= 3) kept.place = row.whole(14);
  return kept;
}

void read_relay(const Statement& row, ModuleMemory& rows) {
  RelayRow& relay = rows.relays[row.text(1)];
  relay.place = row.text(2);
  relay.doubt_until = time_or_nothing(row.whole_or_null(3));
  if (const auto own = row.whole_or_null(4)) relay.own_pulse_ms = static_cast<uint16_t>(*own);
  relay.failsafe_done = time_or_nothing(row.whole_or_null(5));
  relay.boot_id = row.whole(6);
}

void read_off(const Statement& row, ModuleMemory& rows) {
  const auto reason = reason_named(row.text(3));
  if (!reason) return;
  const Instant since{TimePoint(from_nanos(row.whole(6))), WallTime(from_nanos(row.whole(7)))};
  rows.relays[row.text(1)].offs.push_back({*reason, row.whole(4) != 0, from_millis(row.whole(5)), since});
}

/// Versions 1 and 2 kept a relay's own pulse time in the table `pulses`, and version 1 its OFF too.
void read_old_pulse(const Statement& row, ModuleMemory& rows) {
  RelayRow& relay = rows.relays[row.text(1)];
  relay.own_pulse_ms = static_cast<uint16_t>(row.whole(2));
  if (row.whole(4) == 0 || !relay.offs.empty()) return;
  relay.offs.push_back({.length = from_millis(row.whole(3)), .since = {{}, WallTime(from_millis(row.whole(5)))}});
}

/// Version 2 kept the module's address under the empty name, and for each relay a list of these, in milliseconds:
///   off REASON INVERTED LENGTH STEADY_TIME WALL_TIME BOOT_ID
///   at PLACE
///   failsafe STEADY_TIME
void read_old_relay(const Statement& row, ModuleMemory& rows) {
  if (row.text(1).empty()) {
    rows.device.address = row.text(2);
    return;
  }
  RelayRow& relay = rows.relays[row.text(1)];
  std::istringstream words(row.text(2));
  for (std::string word; words >> word;) {
    Millis::rep length = 0;
    Millis::rep steady = 0;
    Millis::rep wall = 0;
    bool inverted = false;
    if (word == "at") {
      words >> relay.place;
    } else if (word == "failsafe" && words >> steady) {
      relay.failsafe_done = TimePoint(Millis(steady));
    } else if (word == "off" && words >> word >> inverted >> length >> steady >> wall >> relay.boot_id) {
      const Instant since{TimePoint(Millis(steady)), WallTime(Millis(wall))};
      if (const auto reason = reason_named(word)) relay.offs.push_back({*reason, inverted, Millis(length), since});
    }
  }
}

}  // namespace

// One module at a time, so that a large fleet is never in memory unpacked.
std::map<std::string, PackedMemory> read_modules(SqliteConnection& connection, uint64_t version) {
  const auto query = [&](bool has_table, const char* sql) {
    return connection.prepare(has_table ? sql : "SELECT ? LIMIT 0");
  };
  const bool is_old = version < 3;
  Statement counter = query(true, "SELECT * FROM counters WHERE module = ?");
  Statement meter = query(version >= 2, "SELECT * FROM meters WHERE module = ?");
  Statement relay = query(version >= 2, "SELECT * FROM relays WHERE module = ?");
  Statement off = query(!is_old, "SELECT * FROM offs WHERE module = ? ORDER BY point, position");
  Statement alarm = query(!is_old, "SELECT * FROM alarms WHERE module = ?");
  Statement pulse = query(is_old, "SELECT * FROM pulses WHERE module = ?");
  std::map<std::string, PackedMemory> modules;
  for (Statement module = connection.prepare("SELECT * FROM modules"); module.next();) {
    const std::string name = module.text(0);
    ModuleMemory rows{{is_old ? "" : module.text(3), module.text(1), static_cast<uint32_t>(module.whole(2))}};
    for (counter.bind(name); counter.next();) rows.counters[counter.text(1)] = read_counter(counter, version);
    for (meter.bind(name); meter.next();) {
      rows.meters[meter.text(1)] = {static_cast<int64_t>(meter.whole(2)), meter.real(3), meter.real(4)};
    }
    for (alarm.bind(name); alarm.next();) {
      rows.alarms[alarm.text(1)] = {alarm.whole(2), alarm.whole(3) != 0, from_millis(alarm.whole(4))};
    }
    for (relay.bind(name); relay.next();) (is_old ? read_old_relay : read_relay)(relay, rows);
    for (off.bind(name); off.next();) read_off(off, rows);
    for (pulse.bind(name); pulse.next();) read_old_pulse(pulse, rows);
    modules.emplace(name, rows);
  }
  return modules;
}

// An update that changes nothing dirties no page, which a replace would.
ModuleWriter::ModuleWriter(SqliteConnection& connection)
    : connection_(connection),
      module_(connection.prepare("INSERT INTO modules VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET model = ?2, "
                                 "serial_number = ?3, address = ?4")),
      counter_(connection.prepare(
          "INSERT INTO counters VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15) ON CONFLICT "
          "DO UPDATE SET total = ?3, fraction = ?4, base = ?5, written = ?6, rate_hz = ?7, read_at_ms = ?8, usual_hz = "
          "?9, observed_s = ?10, read_on_ms = ?11, ruled_out = ?12, former = ?13, since_former = ?14, place = ?15")),
      meter_(connection.prepare("INSERT INTO meters VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE SET coding = ?3, "
                                "highest = ?4, lower_s = ?5")),
      alarm_(
          connection.prepare("INSERT INTO alarms VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE SET formula = ?3, "
                             "is_on = ?4, lasted_ms = ?5")),
      count_totals_(
          connection.prepare("SELECT (SELECT count(*) FROM counters WHERE module = ?1) + (SELECT count(*) "
                             "FROM meters WHERE module = ?1) + (SELECT count(*) FROM alarms WHERE module = ?1)")),
      clear_relays_(connection.prepare("DELETE FROM relays WHERE module = ?")),
      clear_offs_(connection.prepare("DELETE FROM offs WHERE module = ?")),
      relay_(connection.prepare("INSERT INTO relays VALUES (?, ?, ?, ?, ?, ?, ?)")),
      off_(connection.prepare("INSERT INTO offs VALUES (?, ?, ?, ?, ?, ?, ?, ?)")) {}

void ModuleWriter::write(const std::string& name, const ModuleMemory& rows) {
  module_.run(name, rows.device.model, rows.device.serial_number, rows.device.address);
  write_relays(name, rows);
  write_totals(name, rows);
  count_totals_.run(name);
  if (count_totals_.whole(0) == rows.counters.size() + rows.meters.size() + rows.alarms.size()) return;
  connection_.prepare("DELETE FROM counters WHERE module = ?").run(name);
  connection_.prepare("DELETE FROM meters WHERE module = ?").run(name);
  connection_.prepare("DELETE FROM alarms WHERE module = ?").run(name);
  write_totals(name, rows);
}

void ModuleWriter::write_totals(const std::string& name, const ModuleMemory& rows) {
  for (const auto& [point, kept] : rows.counters) {
    counter_.run(name, point, kept.total, kept.fraction, kept.base, kept.written, kept.rate.recent_hz,
                 to_millis(kept.read_at), kept.rate.usual_hz, std::llround(kept.rate.observed_s),
                 to_millis(kept.read_on), kept.ruled_out, kept.former, kept.since_former, kept.place);
  }
  for (const auto& [point, kept] : rows.meters) meter_.run(name, point, kept.coding, kept.highest, kept.lower_s);
  for (const auto& [point, kept] : rows.alarms) alarm_.run(name, point, kept.formula, kept.is_on, kept.lasted.count());
}

void ModuleWriter::write_relays(const std::string& name, const ModuleMemory& rows) {
  clear_relays_.run(name);
  clear_offs_.run(name);
  for (const auto& [point, row] : rows.relays) {
    if (row.is_empty()) continue;
    relay_.run(name, point, row.place, nanos_or_null(row.doubt_until), std::optional<uint64_t>(row.own_pulse_ms),
               nanos_or_null(row.failsafe_done), row.boot_id);
    for (size_t position = 0; position < row.offs.size(); ++position) {
      const PendingOff& off = row.offs[position];
      off_.run(name, point, position, std::string(rule_of(off.reason).name), off.inverted, off.length.count(),
               to_nanos(off.since.steady), to_nanos(off.since.wall));
    }
  }
}

}  // namespace io2mqtt::store

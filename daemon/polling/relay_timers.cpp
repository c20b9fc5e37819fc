#include "polling/relay_timers.hpp"

#include <algorithm>

#include "device/codec.hpp"
#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

constexpr Millis kDefaultPulse = 500ms;
constexpr Millis kFirstRetry = 200ms;
constexpr Millis kLongestRetry = 30s;

RelayRecord record_of(const ModulePoller& poller, const std::string& relay) {
  const auto found = poller.relays().find(relay);
  return found == poller.relays().end() ? RelayRecord() : found->second;
}

/// The next write waits for the disk. After a crash, a record that is out of date would switch off a relay that a
/// newer command has switched on.
void keep_record(ModulePoller& poller, const PointWriter& writer, const std::string& relay, const RelayRecord& record) {
  if (!writer.is_same_module()) return;
  if (record.due() == TimePoint::max()) {
    if (poller.relays().erase(relay) == 0) return;
  } else {
    poller.relays()[relay] = record;
  }
  poller.remember_before_writing();
}

std::optional<size_t> pulse_time_of(const Layout& layout, size_t relay) {
  const std::string& name = layout.points[relay].pulse_time;
  return name.empty() ? std::nullopt : layout.index_of(name);
}

Written write_and_confirm(PointWriter& writer, size_t point, uint16_t word) {
  return writer.write({{point, {word}}}).and_then([&] { return writer.confirm(); });
}

/// Puts the relay's own pulse time back, unless the module has it already.
Written restore_pulse_time(PointWriter& writer, size_t relay, uint16_t own) {
  const auto setting = pulse_time_of(writer.layout(), relay);
  if (!setting) return {};
  const auto held = writer.read(*setting);
  if (!held) return failure(held.error());
  return held->front() == own ? Written() : write_and_confirm(writer, *setting, own);
}

/// Gives the relay's pulse-time setting the length, or takes the length from it.
Written set_pulse_time(ModulePoller& poller, PointWriter& writer, size_t relay, size_t setting, Millis& length) {
  const std::string& name = writer.point_at(relay).name;
  const auto read = writer.read(setting);
  if (!read) return failure(read.error());
  const uint16_t held = read->front();
  RelayRecord record = record_of(poller, name);
  const uint16_t own = record.own_pulse_ms.value_or(held);
  if (length == 0ms) length = own != 0 ? Millis(own) : kDefaultPulse;
  if (length.count() == held) return {};
  record.own_pulse_ms = own;
  keep_record(poller, writer, name, record);
  return write_and_confirm(writer, setting, static_cast<uint16_t>(length.count()));
}

/// The user set a point. If that is the pulse time of a relay in a pulse, the new value is the one to keep.
void note_setting(ModulePoller& poller, const PointWriter& writer, const PointWriter::Change& change) {
  for (const Point& relay : writer.layout().points) {
    if (relay.pulse_time != writer.point_at(change.point).name) continue;
    if (RelayRecord record = record_of(poller, relay.name); record.own_pulse_ms) {
      record.own_pulse_ms = change.words.front();
      keep_record(poller, writer, relay.name, record);
    }
  }
}

/// What the module does by itself with an ON: it drops the relay after its pulse time, unless that is 0.
Millis own_pulse_length(ModulePoller& poller, const PointWriter& writer, size_t relay) {
  const auto setting = pulse_time_of(writer.layout(), relay);
  if (!setting || !writer.is_same_module()) return 0ms;
  const auto words = poller.tracker().registers().words(*setting);
  return Millis(words.empty() ? 0 : words.front());
}

Written switch_off(ModulePoller& poller, PointWriter& writer, size_t relay, const PendingOff& off) {
  const Point& point = writer.point_at(relay);
  const bool off_value = off.inverted != point.invert;
  bool readable = !point.write_only && !poller.tracker().registers().is_failing(relay);
  if (readable) {
    const auto words = writer.read(relay);
    if (!words && words.error().outcome != Outcome::rejected) return failure(words.error());
    if (words && decode(point, *words) == Value(off_value)) return {};
    readable = words.has_value();
  }
  log::warning("{}: {} was still on after its pulse; switching it off", poller.name(), point.name);
  const Written written = writer.write_bool(relay, off_value);
  // Where the relay cannot be read, the acknowledgement must do. Otherwise the OFF would be sent for ever.
  return written && readable ? writer.confirm() : written;
}

Written finish_relay(ModulePoller& poller, const std::string& name) {
  if (const auto ready = poller.prepare_for_command(); !ready) {
    return failure(WriteFailure{Outcome::offline, ready.error().text});
  }
  PointWriter writer(poller, TimePoint::max());
  RelayRecord record = record_of(poller, name);
  const auto relay = writer.layout().index_of(name);
  if (relay && record.off) {
    if (auto off = switch_off(poller, writer, *relay, *record.off); !off) return off;
  }
  record.off.reset();
  keep_record(poller, writer, name, record);
  if (relay && record.own_pulse_ms) {
    PointWriter restorer(poller, TimePoint::max());
    if (!writer.is_same_module()) return {};
    if (auto restored = restore_pulse_time(restorer, *relay, *record.own_pulse_ms); !restored) return restored;
  }
  keep_record(poller, writer, name, {});
  return {};
}

}  // namespace

Written start_pulse(ModulePoller& poller, PointWriter& writer, size_t relay, Millis length) {
  const Point& point = writer.point_at(relay);
  const auto setting = point.pulse_write ? std::nullopt : pulse_time_of(writer.layout(), relay);
  if (setting) {
    if (auto timed = set_pulse_time(poller, writer, relay, *setting, length); !timed) return timed;
  }
  // A relay that cannot be read would get its OFF after every pulse.
  if (point.write_only && point.pulse_write) return writer.write_pulse(relay, length);

  const RelayRecord before = record_of(poller, point.name);
  RelayRecord record{before.own_pulse_ms, PendingOff{.length = length, .since = poller.now()}};
  keep_record(poller, writer, point.name, record);
  auto written = setting ? writer.write_bool(relay, true, length) : writer.write_pulse(relay, length);
  if (written || writer.may_have_written(relay)) {
    record.off->since = writer.written_at();
    record.off->started = true;
  } else {
    record = before;
  }
  keep_record(poller, writer, point.name, record);
  return written;
}

Written write_points(ModulePoller& poller, PointWriter& writer, std::vector<PointWriter::Change> changes) {
  std::vector<std::pair<size_t, RelayRecord>> cancelled;
  std::vector<size_t> opened;
  Written written;
  for (PointWriter::Change& change : changes) {
    const Point& point = writer.point_at(change.point);
    if (point.kind != Kind::relay) continue;
    const RelayRecord record = record_of(poller, point.name);
    if (written_value(point, change.words) == Value(point.invert)) {
      if (record.off) opened.push_back(change.point);
      continue;
    }
    if (record.own_pulse_ms) written = restore_pulse_time(writer, change.point, *record.own_pulse_ms);
    if (!written) break;
    cancelled.emplace_back(change.point, RelayRecord{.off = record.off});
    keep_record(poller, writer, point.name, {});
    change.lasts = own_pulse_length(poller, writer, change.point);
  }
  if (written) written = writer.write(changes);
  if (!written && !writer.may_have_written(changes.front().point)) {
    for (const auto& [relay, record] : cancelled) keep_record(poller, writer, writer.point_at(relay).name, record);
    return written;
  }
  if (!poller.relays().empty()) {
    for (const PointWriter::Change& change : changes) note_setting(poller, writer, change);
  }
  // A pending OFF is kept until this one is confirmed, since it is needed should this write be lost.
  if (written && !opened.empty()) written = writer.confirm();
  if (!written) return written;
  for (const size_t relay : opened) {
    const std::string& name = writer.point_at(relay).name;
    keep_record(poller, writer, name, {record_of(poller, name).own_pulse_ms});
  }
  return {};
}

TimePoint relays_due(const ModulePoller& poller) {
  TimePoint first = TimePoint::max();
  for (const auto& [relay, record] : poller.relays()) first = std::min(first, record.due());
  return first;
}

void finish_due_relay(ModulePoller& poller) {
  const std::string name =
      std::ranges::min_element(poller.relays(), {}, [](const auto& one) { return one.second.due(); })->first;
  const Written finished = finish_relay(poller, name);
  const auto record = poller.relays().find(name);
  if (finished || record == poller.relays().end()) return;
  Millis wait = kFirstRetry;
  if (finished.error().outcome != Outcome::offline) {
    const unsigned tries = record->second.failed_tries++;
    wait = std::min(kLongestRetry, kFirstRetry * (1 << std::min(tries, 10U)));
    if (tries == 0) {
      log::error("{}: cannot finish the pulse of {}, and will keep trying: {}", poller.name(), name,
                 finished.error().message);
    }
  }
  record->second.retry_at = poller.link().client.now() + wait;
}

}  // namespace io2mqtt::polling

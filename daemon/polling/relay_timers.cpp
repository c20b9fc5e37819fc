#include "polling/relay_timers.hpp"

#include <algorithm>

#include "device/values/codec.hpp"
#include "polling/pulse_time.hpp"
#include "polling/relay_guards.hpp"
#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

using Reason = PendingOff::Reason;

constexpr Millis kFirstRetry = 200ms;
constexpr Millis kLongestRetry = 30s;
/// How long a device in between may hold a write that it has not answered, unless four timeouts are longer.
constexpr Millis kWriteIsHeldFor = 5s;

/// The pending OFFs of a relay around a write that switches it on. The new ones are on disk before the write, and the
/// old ones hold again if it turns out not to have left. Until the time of the write is known they count from its
/// deadline, so that a crash does not make them early.
class SwitchingOn {
 public:
  SwitchingOn(ModulePoller& poller, const PointWriter& writer, size_t relay, const std::optional<PendingOff>& pulse)
      : poller_(poller), writer_(writer), relay_(relay), record_(poller, writer, relay), before_(record_.get()) {
    const Instant now = poller.now();
    const Instant latest{writer.deadline(), now.wall + std::chrono::ceil<Millis>(writer.deadline() - now.steady)};
    record_.change([&](RelayRecord& kept) {
      kept.off = pulse;
      if (kept.off) kept.off->since = latest;
      kept.limit = time_limit(writer.point_at(relay), latest);
      kept.retry_at = TimePoint::min();
      kept.failed_tries = 0;
      kept.may_come_on_by = TimePoint::min();
      kept.awaits_on = kept.off_was_sent = false;
    });
    expect_on(poller, writer.point_at(relay));
  }

  /// `since` is when the relay's time begins.
  void end(bool written, Instant since) const {
    const bool left = written || writer_.may_have_written(relay_);
    if (!writer_.is_confirmed(relay_)) left ? expect_on(poller_, writer_.point_at(relay_)) : void();
    record_.change([&](RelayRecord& kept) {
      if (!left) {
        kept.off = before_.off;
        kept.limit = before_.limit;
        return;
      }
      for (auto* off : {&kept.off, &kept.limit}) {
        if (*off) (*off)->since = since;
      }
    });
  }

 private:
  ModulePoller& poller_;
  const PointWriter& writer_;
  size_t relay_;
  RecordOf record_;
  RelayRecord before_;
};

void forget_offs(const RecordOf& record) {
  record.change([](RelayRecord& kept) {
    kept = {
        .own_pulse_ms = kept.own_pulse_ms, .failsafe_done = kept.failsafe_done, .asked_pulse_ms = kept.asked_pulse_ms};
  });
}

void report_off(ModulePoller& poller, const Point& relay, const PendingOff& off) {
  switch (off.reason) {
    case Reason::module_pulse:
      return log::warning("{}: {} was still on after its pulse, and is switched off", poller.name(), relay.name);
    case Reason::gateway_pulse: return report_guard(poller, Guard::gateway_pulse, relay, false);
    case Reason::max_on: return report_guard(poller, Guard::max_on, relay, false);
    case Reason::failsafe: return report_guard(poller, Guard::failsafe, relay, false);
  }
}

/// The relay reads as off at the end of a pulse whose ON may still be on its way. It is looked at again.
Written await_late_on(ModulePoller& poller, PointWriter& writer, size_t relay) {
  RecordOf(poller, writer, relay).change([&](RelayRecord& kept) {
    kept.awaits_on = true;
    kept.retry_at = poller.now().steady + kFirstRetry;
  });
  return restore_pulse_time(poller, writer, relay);
}

Written switch_off(ModulePoller& poller, PointWriter& writer, size_t relay) {
  const RecordOf stored(poller, writer, relay);
  const RelayRecord record = stored.get();
  const PendingOff& off = *record.next_off();
  const Point& point = writer.point_at(relay);
  const bool off_value = off.ends_pulse() && off.inverted != point.invert;
  bool readable = !point.write_only && !poller.tracker().registers().is_failing(relay);
  bool is_off = false;
  if (readable) {
    const auto words = writer.read(relay);
    if (!words && words.error().outcome != Outcome::rejected) return failure(words.error());
    readable = words.has_value();
    is_off = readable && decode(point, *words) == Value(off_value);
  }
  if (is_off && !record.off_was_sent && poller.now().steady < record.may_come_on_by) {
    return await_late_on(poller, writer, relay);
  }
  if (!is_off && record.awaits_on && off.ends_pulse()) {
    stored.change([&](RelayRecord& kept) {
      kept.off->since = poller.now();
      kept.may_come_on_by = TimePoint::min();
      kept.awaits_on = false;
    });
    return {};
  }
  if (!is_off) {
    Written written = writer.write_bool(relay, off_value);
    // Where the relay cannot be read, the acknowledgement must do. Otherwise the OFF would be sent for ever.
    if (written && readable) written = writer.confirm();
    if (!written && writer.may_have_written(relay)) stored.change([](RelayRecord& kept) { kept.off_was_sent = true; });
    if (!written) return written;
  }
  if (!is_off || record.off_was_sent) report_off(poller, point, off);
  forget_offs(stored);
  return {};
}

Written finish_relay(ModulePoller& poller, const std::string& name) {
  if (const auto ready = poller.prepare_for_command(); !ready) {
    return failure(WriteFailure{Outcome::offline, ready.error().text});
  }
  const auto relay = poller.layout()->index_of(name);
  if (!relay) {
    poller.set_relay_record(name, {.failsafe_done = poller.relay_record(name).failsafe_done});
    return {};
  }
  PointWriter writer(poller, {});
  const RelayRecord record = poller.relay_record(name);
  // The OFF has a turn of its own, so that a pulse time that cannot be put back holds up nothing.
  if (record.next_off() == nullptr || record.next_off()->due() > poller.now().steady) {
    return record.off ? Written() : restore_pulse_time(poller, writer, *relay);
  }
  return switch_off(poller, writer, *relay);
}

}  // namespace

Written start_pulse(ModulePoller& poller, PointWriter& writer, size_t relay, Millis length) {
  const Point& point = writer.point_at(relay);
  const bool by_module = writer.layout().has_timer(point);
  const auto setting = by_module && !point.pulse_write ? pulse_time_of(writer.layout(), relay) : std::nullopt;
  if (setting) {
    if (auto timed = set_pulse_time(RecordOf(poller, writer, relay), writer, *setting, length); !timed) return timed;
  }
  std::optional<PendingOff> off =
      PendingOff{by_module ? Reason::module_pulse : Reason::gateway_pulse, point.invert, length};
  // A relay that cannot be read would get an OFF after every pulse that its module has ended already.
  if (by_module && point.write_only) off.reset();

  const SwitchingOn switching(poller, writer, relay, off);
  Written written = by_module && !setting ? writer.write_pulse(relay, length)
                                          : writer.write_bool(relay, true, by_module ? length : 0ms);
  switching.end(written.has_value(), writer.written_at());
  if (written && !by_module && !point.write_only && !writer.is_confirmed(relay)) {
    // A device that is slow to switch gets its full length from when it has.
    written = writer.confirm();
    if (written) switching.end(true, poller.now());
  }
  if (!written && writer.may_have_written(relay)) {
    RecordOf(poller, writer, relay).change([&](RelayRecord& kept) {
      kept.may_come_on_by = poller.now().steady + std::max(kWriteIsHeldFor, 4 * poller.target().timeout);
    });
  }
  // No OFF is owed for an ON that did not leave, also after a crash.
  if (!written) poller.await_saved();
  return written;
}

Written write_points(ModulePoller& poller, PointWriter& writer, std::vector<PointWriter::Change> changes) {
  std::vector<size_t> going_on;
  std::vector<size_t> going_off;
  for (PointWriter::Change& change : changes) {
    const Point& point = writer.point_at(change.point);
    if (point.kind != Kind::relay) continue;
    const bool on = written_value(point, change.words) == Value(true);
    if (on || poller.relay_record(point.name).next_off() != nullptr)
      (on ? going_on : going_off).push_back(change.point);
    // Only a write that closes the relay rests on its pulse time.
    if (on == point.invert) continue;
    if (auto restored = restore_pulse_time(poller, writer, change.point); !restored) return restored;
    change.lasts = own_pulse_length(poller, writer, change.point);
  }
  std::vector<SwitchingOn> switchings;
  switchings.reserve(going_on.size());
  for (const size_t relay : going_on) switchings.emplace_back(poller, writer, relay, std::nullopt);
  Written written = writer.write(changes);
  for (const SwitchingOn& switching : switchings) switching.end(written.has_value(), writer.written_at());
  // A pending OFF is kept until this one is confirmed, since it is needed should this write be lost. So is the value
  // that a borrowed pulse time is to get back.
  const auto is_borrowed = [&](const auto& change) {
    return borrower_of(poller, writer.layout(), change.point).has_value();
  };
  if (written && (!going_off.empty() || std::ranges::any_of(changes, is_borrowed))) written = writer.confirm();
  for (const PointWriter::Change& change : changes) {
    if (!writer.is_same_module() || poller.relays().empty()) break;
    const bool is_there =
        writer.is_confirmed(change.point) &&
        poller.tracker().value(change.point) == written_value(writer.point_at(change.point), change.words);
    if (is_there || writer.may_have_written(change.point)) note_setting(poller, writer, change, is_there);
  }
  if (written) {
    for (const size_t relay : going_off) forget_offs(RecordOf(poller, writer, relay));
  }
  // What the result says must still hold after a crash.
  poller.await_saved();
  return written;
}

Written write_for_other_master(ModulePoller& poller, PointWriter& writer,
                               const std::vector<PointWriter::Change>& changes, const std::function<bool()>& send) {
  std::vector<size_t> going_on;
  for (const PointWriter::Change& change : changes) {
    const Point& point = writer.point_at(change.point);
    if (point.kind != Kind::relay || !poller.relays().contains(point.name)) continue;
    // An OFF leaves the pending one, which is needed should this write be lost. Any other code may switch it on.
    if (!change.words.empty() && encode_bool(point, false, change.words.front()) == change.words.front()) continue;
    if (auto restored = restore_pulse_time(poller, writer, change.point); !restored) return restored;
    going_on.push_back(change.point);
  }
  if (!writer.is_same_module()) return failure(WriteFailure{Outcome::offline, kModuleReplaced});
  std::vector<SwitchingOn> switchings;
  switchings.reserve(going_on.size());
  for (const size_t relay : going_on) switchings.emplace_back(poller, writer, relay, std::nullopt);
  const bool sent = send();
  for (const SwitchingOn& switching : switchings) switching.end(sent, poller.now());
  if (sent) {
    for (const PointWriter::Change& change : changes) note_setting(poller, writer, change, true);
  }
  poller.await_saved();
  return {};
}

TimePoint relays_due(const ModulePoller& poller) {
  TimePoint first = TimePoint::max();
  for (const auto& [relay, record] : poller.relays()) first = std::min(first, record.due());
  return first;
}

void finish_due_relay(ModulePoller& poller) {
  // An OFF goes before a pulse time that is to be put back.
  const TimePoint now = poller.link().client.now();
  const auto urgency = [now](const auto& one) {
    const RelayRecord& record = one.second;
    const bool off_is_due = record.next_off() != nullptr && record.next_off()->due() <= now;
    return std::tuple(record.due() > now, !off_is_due, record.due());
  };
  const std::string name = std::ranges::min_element(poller.relays(), {}, urgency)->first;
  const Written finished = finish_relay(poller, name);
  if (finished || !poller.relays().contains(name)) return;
  RelayRecord record = poller.relay_record(name);
  Millis wait = kFirstRetry;
  if (finished.error().outcome != Outcome::offline) {
    wait = std::min(kLongestRetry, kFirstRetry * (1 << std::min(record.failed_tries, 10U)));
    if (record.failed_tries++ == 0) {
      const std::string& message = finished.error().message;
      log::error("{}: cannot {} {}, and will keep trying: {}", poller.name(),
                 record.next_off() == nullptr || record.next_off()->ends_pulse() ? "finish the pulse of" : "switch off",
                 name, message.substr(0, message.find(kNotRepeated)));
    }
  }
  record.retry_at = poller.link().client.now() + wait;
  // An OFF that falls due meanwhile does not wait for this.
  if (const PendingOff* off = record.next_off(); off != nullptr && off->due() > now) {
    record.retry_at = std::min(record.retry_at, off->due());
  }
  poller.set_relay_record(name, record);
}

}  // namespace io2mqtt::polling

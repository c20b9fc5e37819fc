// What may be written to a setting, and what a pulse must leave in it.
#include <algorithm>

#include "polling/model/device_model.hpp"
#include "polling/promises/promises.hpp"

namespace io2mqtt::polling::model {
namespace {

/// Every pulse time that the user may have meant the relay to have at that time.
std::vector<uint16_t> own_pulse_times(const Evidence& evidence, const RelayHistory& relay, TimePoint time) {
  const History& history = evidence.history;
  std::vector<uint16_t> own{history.devices.at(relay.device).first_pulse_ms.at(relay.relay)};
  TimePoint in_doubt_until = TimePoint::min();
  for (const SentWrite& write : history.writes) {
    const Change& change = write.changes.front();
    if (write.sent >= time) break;
    if (write.device != relay.device || change.target != Target::pulse_time || change.relay != relay.relay) continue;
    if (write.is_delayed) in_doubt_until = write.sent + evidence.bounds.doubt();
    if (!write.command) continue;
    const CommandRecord& command = history.commands.at(*write.command);
    const auto item = std::ranges::find_if(command.items, [&](const Item& one) {
      return one.relay == relay.relay && (one.target == Target::pulse_time || one.verb == Item::Verb::pulse);
    });
    if (item == command.items.end()) continue;
    const bool is_lost = evidence.bounds.lost_at(command.span.to) != kNever;
    const bool is_lost_with_disk = is_lost && !evidence.bounds.does_disk_work(command.span);
    const bool is_sure = command.result && names_as_done(*command.result, item->point) && !is_lost_with_disk;
    // A store that could not be read yet may hold an older value, which a pulse borrowed before a restart.
    const bool is_overruled = evidence.bounds.is_store_unread(history.instances.at(command.instance).span.from);
    if (item->target == Target::pulse_time && is_sure && !is_overruled && write.sent > in_doubt_until &&
        !write.is_refused)
      own.clear();
    // A gateway that could not save or read the user's value, or gave the device up, later takes the pulse's length for
    // it.
    const bool is_forgotten = is_lost_with_disk ||
                              (time != kNever && evidence.bounds.is_store_unread(relay.instance_at(time)->span.from)) ||
                              relay.instances.back()->assignment != history.instances.at(command.instance).assignment;
    if (item->target == Target::pulse_time || is_forgotten) own.push_back(change.value);
  }
  return own;
}

void judge_setting_write(const Evidence& evidence, const SentWrite& write) {
  const Change& change = write.changes.front();
  const RelayHistory& relay = evidence.relay(write.device, change.relay);
  const auto asks_for_it = [&](const Item& item) {
    const Target target = item.verb == Item::Verb::pulse ? Target::pulse_time : item.target;
    return target == change.target && item.relay == change.relay && item.value == change.value;
  };
  const bool is_asked =
      write.command && std::ranges::any_of(evidence.history.commands[*write.command].items, asks_for_it);
  if (is_asked) {
    // A pulse that has to wait for its interlock gives the pulse time back, and sets it again afterwards.
    const SentWrite* last = nullptr;
    for (const SentWrite* one = evidence.history.writes.data(); one != &write; ++one) {
      const Change& other = one->changes.front();
      if (one->device == write.device && other.target == change.target && other.relay == change.relay &&
          !one->is_refused)
        last = one;
    }
    return relay.check(last == nullptr || last->command != write.command || last->changes != write.changes,
                       "no setting is written twice for one command", write.sent);
  }
  relay.check(change.target == Target::pulse_time, "no setting is written unasked", write.sent);
  relay.check(std::ranges::count(own_pulse_times(evidence, relay, write.sent), change.value) > 0,
              "a pulse time is only put back to the user's own", write.sent);
}

/// At the end of a run, long after the last pulse.
void judge_pulse_time(const Evidence& evidence, const RelayHistory& relay) {
  if (!has_pulse_time(relay.relay) || relay.instances.empty() || relay.instances.back()->span.to != kNever) return;
  const uint16_t held = evidence.history.devices.at(relay.device).last_pulse_ms.at(relay.relay);
  relay.check(std::ranges::count(own_pulse_times(evidence, relay, kNever), held) > 0, "a pulse time is put back",
              evidence.history.end);
}

}  // namespace

void judge_settings(const Evidence& evidence) {
  for (const SentWrite& write : evidence.history.writes) {
    if (write.changes.front().target != Target::relay) judge_setting_write(evidence, write);
  }
  for (const RelayHistory& relay : evidence.relays) judge_pulse_time(evidence, relay);
}

}  // namespace io2mqtt::polling::model

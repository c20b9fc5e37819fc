#include "polling/promises/relay_history.hpp"

#include <algorithm>

#include "polling/model/device_model.hpp"

namespace io2mqtt::polling::model {
namespace {

/// How well a write of a register fits one item of its command.
struct Fit {
  const Item* item = nullptr;
  bool is_left_out = false;      ///< The result does not name it, as when it was superseded.
  bool has_other_value = false;  ///< The write does not give its relay the value that it asks for.
  bool is_interlocked = false;
  bool goes_last = false;  ///< As an interlock's ON does.
};

/// A toggle may rest on a reading that is out of date by the time of its write, so its result knows best.
bool asks_for_on(const History& history, const SentWrite& write, const Item& item) {
  if (item.verb != Item::Verb::toggle) return item.may_switch_on();
  if (const auto& result = history.commands.at(*write.command).result) {
    for (const auto& [point, value] : result->confirmed) {
      if (point == item.point) return value == Value(true);
    }
  }
  const auto& switchings = history.devices.at(write.device).relays.at(item.relay);
  const Switching& last = *std::prev(std::ranges::lower_bound(switchings, write.sent, {}, &Switching::time));
  return last.closed == history.inverted.at(item.relay);
}

Fit fit_of(const History& history, const SentWrite& write, const Item& item) {
  const CommandRecord& command = history.commands.at(*write.command);
  const bool on =
      (std::ranges::find(write.changes, item.relay, &Change::relay)->value != 0) != history.inverted.at(item.relay);
  const bool is_named = !command.result || write.is_refused || names_as_done(*command.result, item.point) ||
                        names_as_unconfirmed(*command.result, item.point);
  const bool is_interlocked = !history.instances.at(command.instance).guards.at(item.relay).interlock.empty();
  return {&item, !is_named, on != asks_for_on(history, write, item), is_interlocked, on && is_interlocked};
}

/// A command for both relays of a register or a write group may write that twice, and nothing on the wire says which
/// write is for which. They come in the command's order, unless something speaks against that.
Items choose_purpose(const History& history, const SentWrite& write, const Items& both) {
  Fit first = fit_of(history, write, *both.front());
  Fit second = fit_of(history, write, *both.back());
  const auto doubts = [](const Fit& fit) { return std::tuple(fit.is_left_out, fit.has_other_value, fit.goes_last); };
  if (doubts(second) < doubts(first)) std::swap(first, second);
  // A write group takes both in one request, but for a pulse.
  const bool has_pulse = first.item->verb == Item::Verb::pulse || second.item->verb == Item::Verb::pulse;
  const bool second_fits =
      !second.has_other_value || (second.item->verb == Item::Verb::toggle && !second.is_interlocked);
  const bool is_one_request = first.item->relay >= kFirstGroupRelay && !has_pulse && second_fits && !second.goes_last &&
                              first.is_left_out == second.is_left_out;
  return is_one_request ? both : Items{first.item};
}

std::vector<Items> purposes_of_writes(const History& history) {
  std::vector<Items> purposes;
  Items written;
  for (const SentWrite& write : history.writes) {
    Items& own = purposes.emplace_back();
    if (!write.command || write.changes.front().target != Target::relay) continue;
    for (const Item& item : history.commands.at(*write.command).items) {
      const bool is_covered =
          item.target == Target::relay && std::ranges::count(write.changes, item.relay, &Change::relay) > 0;
      if (is_covered && std::ranges::count(written, &item) == 0) own.push_back(&item);
    }
    if (own.size() > 1) own = choose_purpose(history, write, own);
    if (!write.is_refused) written.insert(written.end(), own.begin(), own.end());
  }
  return purposes;
}

}  // namespace

bool names_as_done(const Result& result, const std::string& point) {
  const auto is_it = [&](const auto& one) { return one.first == point; };
  return std::ranges::any_of(result.confirmed, is_it) || std::ranges::any_of(result.sent, is_it);
}

bool names_as_unconfirmed(const Result& result, const std::string& point) {
  return std::ranges::count(result.unconfirmed, point) > 0;
}

Publication published_at(const Instance& instance, TimePoint time) {
  const auto next = std::ranges::upper_bound(instance.publications, time, {}, &Publication::time);
  return next == instance.publications.begin() ? Publication() : *std::prev(next);
}

bool RelayWrite::is_done() const {
  return command != nullptr && command->result && !frame->is_refused && names_as_done(*command->result, item->point);
}

bool RelayWrite::may_be_done() const {
  if (command == nullptr || !frame->is_refused) return true;
  return !command->result || names_as_unconfirmed(*command->result, item->point);
}

RelayHistory::RelayHistory(const History& history, const std::vector<Items>& purposes, size_t device_index,
                           size_t relay_index)
    : device(device_index),
      relay(relay_index),
      switchings(history.devices.at(device).relays.at(relay)),
      is_inverted_(history.inverted.at(relay)) {
  for (const Instance& instance : history.instances) {
    if (instance.device == device) instances.push_back(&instance);
  }
  for (const CommandRecord& command : history.commands) {
    if (history.instances.at(command.instance).device != device) continue;
    for (const Item& item : command.items) {
      if (item.target == Target::relay && item.relay == relay) commands.emplace_back(&command, &item);
    }
  }
  for (const SentWrite& write : history.writes) {
    for (const Change& change : write.changes) {
      if (write.device != device || change.target != Target::relay || change.relay != relay) continue;
      RelayWrite& own = writes.emplace_back(RelayWrite{&write, (change.value != 0) != is_inverted_});
      for (const auto& [command, item] : commands) {
        if (std::ranges::count(purposes.at(&write - history.writes.data()), item) > 0)
          own = {&write, own.on, command, item};
      }
    }
  }
}

bool RelayHistory::is_readable() const { return relay != kWriteOnlyRelay; }

bool RelayHistory::has_no_timer() const { return is_inverted_ || !has_pulse_time(relay); }

const Switching& RelayHistory::last_before(TimePoint time) const {
  const auto next = std::ranges::lower_bound(switchings, time, {}, &Switching::time);
  return next == switchings.begin() ? *next : *std::prev(next);
}

bool RelayHistory::was(bool on, Span span) const {
  const auto makes_it_so = [&](const Switching& one) { return span.contains(one.time) && is_on(one) == on; };
  return is_on(last_before(span.from)) == on || std::ranges::any_of(switchings, makes_it_so);
}

const Instance* RelayHistory::instance_at(TimePoint time) const {
  // One that leaves at the end of a turn has made its last request before.
  const auto found = std::ranges::find_if(
      instances, [&](const Instance* instance) { return instance->span.from <= time && time < instance->span.to; });
  if (found != instances.end()) return *found;
  const auto last = std::ranges::find(instances, time, [](const Instance* instance) { return instance->span.to; });
  return last == instances.end() ? nullptr : *last;
}

void RelayHistory::check(bool holds, std::string_view promise, TimePoint time) const {
  if (holds) return;
  throw BrokenPromise(fmt::format("{}: do{} of device {} at {:.3f}", promise, relay + 1, device + 1, seconds_at(time)));
}

Evidence::Evidence(const History& run) : history(run), bounds(run) {
  const std::vector<Items> purposes = purposes_of_writes(run);
  relays.reserve(run.devices.size() * kRelays);
  for (size_t device = 0; device < run.devices.size(); ++device) {
    for (size_t index = 0; index < kRelays; ++index) relays.emplace_back(run, purposes, device, index);
  }
}

bool Evidence::has_others_rows(const Instance& instance) const {
  const auto had_other_device = [&](const Instance& other) {
    return &other < &instance && other.name == instance.name && other.device != instance.device;
  };
  return std::ranges::none_of(instance.publications, &Publication::is_online) &&
         std::ranges::any_of(history.instances, had_other_device);
}

const RelayHistory* Evidence::neighbour(const RelayHistory& one) const {
  return one.relay < kCoilRelays || one.relay == kWriteOnlyRelay ? nullptr : &relay(one.device, one.relay ^ 1);
}

std::vector<const RelayHistory*> Evidence::partners(const RelayHistory& one, const Instance& instance) const {
  std::vector<const RelayHistory*> others;
  const std::string& group = one.guards(instance).interlock;
  for (size_t index = 0; index < kRelays && !group.empty(); ++index) {
    if (index != one.relay && instance.guards.at(index).interlock == group) others.push_back(&relay(one.device, index));
  }
  return others;
}

std::vector<Span> Evidence::lost_failsafe_ons(const RelayHistory& one) const {
  std::vector<Span> lost;
  for (const Span& due : failsafes(one, true)) {
    const auto process =
        std::ranges::find_if(history.processes, [&](const Process& run) { return run.span.contains(due.from); });
    if (due.to == kNever || process->span.to == kNever) continue;
    // It waits as a command does, and learns only just before its write that the broker is back.
    const TimePoint end = bounds.lost_at(std::min(due.to + kLongestCommandWait, process->span.to));
    if (end != kNever) lost.push_back({due.from, end});
  }
  return lost;
}

std::vector<Span> Evidence::failsafes(const RelayHistory& one, bool value) const {
  std::vector<Span> found;
  for (const Instance* instance : one.instances) {
    const auto& failsafe = one.guards(*instance).failsafe;
    if (!failsafe || failsafe->value != value) continue;
    for (const Outage& outage : history.outages) {
      const Span due{outage.span.from + failsafe->after, outage.span.to};
      if (outage.process == instance->process && due.from <= due.to && due.overlaps(instance->span))
        found.push_back(due);
    }
  }
  return found;
}

}  // namespace io2mqtt::polling::model

// What a command's result must say, and by when.
#include <algorithm>

#include "polling/promises/promises.hpp"

namespace io2mqtt::polling::model {
namespace {

class ResultJudge {
 public:
  ResultJudge(const Evidence& evidence, size_t index)
      : evidence_(evidence),
        history_(evidence.history),
        bounds_(evidence.bounds),
        index_(index),
        command_(history_.commands.at(index)),
        instance_(history_.instances.at(command_.instance)) {
    for (const RelayGuards& guards : instance_.guards) pause_ = std::max(pause_, guards.interlock_pause);
  }

  void judge() const {
    const auto is_its = [this](const SentWrite& write) { return write.command == index_; };
    // The wait for an interlock's pause comes on top.
    const TimePoint by = command_.span.from + kLongestCommandWait + pause_ + 1ms;
    check(command_.span.to != kNever, "every command ends");
    check(command_.span.to <= by || command_.is_masters || std::ranges::any_of(history_.writes, is_its),
          "a command that has written nothing is answered after 5 s");
    if (!command_.result) return;
    for (const Item& item : command_.items) judge_truth(item);
    judge_success();
  }

 private:
  void check(bool holds, std::string_view promise) const {
    if (!holds) throw BrokenPromise(fmt::format("{}: command {}", promise, index_));
  }

  const RelayHistory& relay_of(const Item& item) const { return evidence_.relay(instance_.device, item.relay); }

  /// The last, since a module may refuse one function and take another.
  const SentWrite* write_for(const Item& item) const {
    const SentWrite* found = nullptr;
    if (item.target == Target::relay) {
      for (const RelayWrite& write : relay_of(item).writes) found = write.item == &item ? write.frame : found;
      return found;
    }
    for (const SentWrite& write : history_.writes) {
      const auto is_it = [&](const Change& one) { return one.target == item.target && one.relay == item.relay; };
      if (write.command == index_ && std::ranges::any_of(write.changes, is_it)) found = &write;
    }
    return found;
  }

  void judge_truth(const Item& item) const {
    const Result& result = *command_.result;
    const SentWrite* write = write_for(item);
    const bool is_unconfirmed = names_as_unconfirmed(result, item.point);
    check(!is_unconfirmed || result.outcome >= Outcome::not_confirmed, "an error that may have written says so");
    if (!names_as_done(result, item.point)) {
      check(result.outcome != Outcome::ok, "a command that is ok confirms every point");
      const bool says_refused = result.message.find("refused") != std::string::npos;
      return check(write == nullptr || write->is_refused || is_unconfirmed || says_refused,
                   "a result names what was written");
    }
    check(write != nullptr, "what is confirmed was written");
    if (item.target != Target::relay) return;
    const RelayHistory& relay = relay_of(item);
    const bool on = std::ranges::find(relay.writes, write, &RelayWrite::frame)->on;
    const auto confirmed = std::ranges::find(result.confirmed, item.point, [](const auto& one) { return one.first; });
    if (confirmed == result.confirmed.end()) return;
    // A pulse may be over before it is read.
    if (confirmed->second != Value(on) && (item.verb == Item::Verb::pulse || !relay.has_no_timer())) return;
    check(confirmed->second == Value(on), "what is confirmed is what was written");
    check(relay.was(on, {write->sent, command_.span.to}), "what is confirmed has happened");
  }

  void judge_success() const {
    const Outcome outcome = command_.result->outcome;
    const Span span = command_.span;
    if (outcome == Outcome::ok ||
        std::min(instance_.leaves_at, history_.processes.at(instance_.process).stop.from) <= span.to)
      return;
    // By when a module is online is another promise.
    if (outcome == Outcome::offline &&
        !(published_at(instance_, span.from - 1us).is_online && published_at(instance_, span.from).is_online))
      return;
    if (outcome == Outcome::offline && !command_.is_masters) {
      check(!bounds_.has_only_lost_a_read(span), "a read that is lost before a write is asked again");
    }
    if (!bounds_.is_healthy(span) || !bounds_.does_disk_work(span)) return;
    check(std::ranges::any_of(command_.items, [&](const Item& item) { return explains(item, outcome); }),
          "a command succeeds when nothing is wrong");
  }

  /// Whether the command may end so, although the link, the device and the disk work.
  bool explains(const Item& item, Outcome outcome) const {
    if (outcome == Outcome::expired && is_link_full()) return true;
    if (item.target == Target::raw_count) {
      return outcome == Outcome::rejected && write_for(item) != nullptr && write_for(item)->is_refused;
    }
    const RelayHistory& relay = relay_of(item);
    const auto partners = evidence_.partners(relay, instance_);
    const Span span = command_.span;
    switch (outcome) {
      case Outcome::read_only: return command_.is_masters;
      case Outcome::bad_payload: return item.verb == Item::Verb::pulse && !relay.guards(instance_).gateway_pulse;
      case Outcome::interlocked:
        return std::ranges::any_of(partners, [&](const RelayHistory* partner) {
          return item.target == Target::power_on || partner->was(true, span) || is_asked(*partner, span, true) ||
                 is_in_doubt(*partner);
        });
      case Outcome::superseded: return item.may_switch_on() && is_overtaken(relay, partners);
      case Outcome::expired: return is_held_up();
      case Outcome::rejected: return command_.is_masters;
      case Outcome::not_confirmed: return is_disturbed(relay);
      default: return false;
    }
  }

  bool is_asked(const RelayHistory& relay, Span span, bool also_by_this) const {
    return std::ranges::any_of(relay.commands, [&](const auto& one) {
      return (also_by_this ? one.first >= &command_ : one.first > &command_) && span.contains(one.first->span.from);
    });
  }

  /// By a newer command or a failsafe's ON for its interlock, or by a guard that has wanted the relay off since the
  /// command came.
  bool is_overtaken(const RelayHistory& relay, const std::vector<const RelayHistory*>& partners) const {
    const Span span = command_.span;
    const auto has_newer = [&](const RelayHistory* one) {
      const auto may_act = [&](const Span& due) { return span.overlaps(due); };
      return is_asked(*one, span, false) || std::ranges::any_of(evidence_.failsafes(*one, true), may_act);
    };
    if (!partners.empty() && (has_newer(&relay) || std::ranges::any_of(partners, has_newer))) return true;
    const auto falls_due = [&](const Span& due) { return span.contains(due.from); };
    if (std::ranges::any_of(evidence_.failsafes(relay, false), falls_due)) return true;
    const auto& limit = relay.guards(instance_).max_on;
    return limit && (!relay.is_readable() || relay.was(true, {span.from - *limit, span.to}));
  }

  /// Whether a write to the relay was in doubt while the command waited.
  bool is_in_doubt(const RelayHistory& relay) const {
    const Span before{command_.span.from - bounds_.doubt() - history_.timeout - pause_, command_.span.to};
    return !bounds_.is_healthy(before) || std::ranges::any_of(relay.writes, [&](const RelayWrite& write) {
      return write.command != nullptr && write.is_in_doubt() && before.overlaps(write.command->span);
    });
  }

  /// An ON of an interlock waits while a partner is in doubt, and later commands for its relays wait behind it.
  bool is_held_up() const {
    return std::ranges::any_of(command_.items, [&](const Item& item) {
      return std::ranges::any_of(evidence_.partners(relay_of(item), instance_),
                                 [&](const RelayHistory* partner) { return is_in_doubt(*partner); });
    });
  }

  /// Whether the writes that went before it can have taken all of its time.
  bool is_link_full() const {
    const auto is_meanwhile = [&](const SentWrite& write) { return command_.span.contains(write.sent); };
    return (1 + static_cast<int>(std::ranges::count_if(history_.writes, is_meanwhile))) * bounds_.turn() >=
           kLongestCommandWait;
  }

  /// Whether something else switched the relay before it was read back.
  bool is_disturbed(const RelayHistory& relay) const {
    return std::ranges::any_of(relay.switchings, [&](const Switching& one) {
      return command_.span.contains(one.time) &&
             (one.cause != Switching::Cause::write || history_.writes.at(*one.write).is_delayed);
    });
  }

  const Evidence& evidence_;
  const History& history_;
  const Bounds& bounds_;
  size_t index_;
  const CommandRecord& command_;
  const Instance& instance_;
  Millis pause_{0};
};

}  // namespace

void judge_results(const Evidence& evidence) {
  for (size_t index = 0; index < evidence.history.commands.size(); ++index) ResultJudge(evidence, index).judge();
}

}  // namespace io2mqtt::polling::model

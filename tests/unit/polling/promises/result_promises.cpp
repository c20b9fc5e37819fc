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
        order_(history_.orders.at(index)),
        post_(history_.posts.at(order_.post)) {
    for (const RelayGuards& guards : post_.guards) pause_ = std::max(pause_, guards.interlock_pause);
  }

  void judge() const {
    const auto is_its = [this](const SentWrite& write) { return write.command == index_; };
    // The wait for an interlock's pause comes on top.
    const TimePoint by = order_.span.from + kLongestCommandWait + pause_ + 1ms;
    check(order_.span.to != kNever, "every command ends");
    check(order_.span.to <= by || order_.is_masters || std::ranges::any_of(history_.writes, is_its),
          "a command that has written nothing is answered after 5 s");
    if (!order_.result) return;
    for (const Wish& wish : order_.wishes) judge_truth(wish);
    judge_success();
  }

 private:
  void check(bool holds, std::string_view promise) const {
    if (!holds) throw BrokenPromise(fmt::format("{}: command {}", promise, index_));
  }

  const RelayHistory& relay_of(const Wish& wish) const { return evidence_.relay(post_.device, wish.relay); }

  /// The last, since a module may refuse one function and take another.
  const SentWrite* write_for(const Wish& wish) const {
    const SentWrite* found = nullptr;
    if (wish.target == Target::relay) {
      for (const RelayWrite& write : relay_of(wish).writes) found = write.wish == &wish ? write.write : found;
      return found;
    }
    for (const SentWrite& write : history_.writes) {
      const auto is_it = [&](const Change& one) { return one.target == wish.target && one.relay == wish.relay; };
      if (write.command == index_ && std::ranges::any_of(write.changes, is_it)) found = &write;
    }
    return found;
  }

  void judge_truth(const Wish& wish) const {
    const Result& result = *order_.result;
    const SentWrite* write = write_for(wish);
    const bool is_unconfirmed = names_as_unconfirmed(result, wish.point);
    check(!is_unconfirmed || result.outcome >= Outcome::not_confirmed, "an error that may have written says so");
    if (!names_as_done(result, wish.point)) {
      check(result.outcome != Outcome::ok, "a command that is ok confirms every point");
      const bool says_refused = result.message.find("refused") != std::string::npos;
      return check(write == nullptr || write->is_refused || is_unconfirmed || says_refused,
                   "a result names what was written");
    }
    check(write != nullptr, "what is confirmed was written");
    if (wish.target != Target::relay) return;
    const RelayHistory& relay = relay_of(wish);
    const bool on = std::ranges::find(relay.writes, write, &RelayWrite::write)->on;
    const auto confirmed = std::ranges::find(result.confirmed, wish.point, [](const auto& one) { return one.first; });
    if (confirmed == result.confirmed.end()) return;
    // A pulse may be over before it is read.
    if (confirmed->second != Value(on) && (wish.verb == Wish::Verb::pulse || !relay.has_no_timer())) return;
    check(confirmed->second == Value(on), "what is confirmed is what was written");
    check(relay.was(on, {write->sent, order_.span.to}), "what is confirmed has happened");
  }

  void judge_success() const {
    const Outcome outcome = order_.result->outcome;
    const Span span = order_.span;
    if (outcome == Outcome::ok || std::min(post_.leaves_at, history_.lives.at(post_.life).stop.from) <= span.to) return;
    // By when a module is online is another promise.
    if (outcome == Outcome::offline && !published_at(post_, span.from).is_online) return;
    if (outcome == Outcome::offline && !order_.is_masters) {
      check(!bounds_.has_only_lost_a_read(span), "a read that is lost before a write is asked again");
    }
    if (!bounds_.is_healthy(span) || !bounds_.does_disk_work(span)) return;
    check(std::ranges::any_of(order_.wishes, [&](const Wish& wish) { return explains(wish, outcome); }),
          "a command succeeds when nothing is wrong");
  }

  /// Whether the command may end so, although the link, the device and the disk work.
  bool explains(const Wish& wish, Outcome outcome) const {
    if (wish.target == Target::raw_count)
      return outcome == Outcome::rejected ? write_for(wish) != nullptr && write_for(wish)->is_refused
                                          : outcome == Outcome::expired && is_link_full();
    const RelayHistory& relay = relay_of(wish);
    const auto partners = evidence_.partners(relay, post_);
    const Span span = order_.span;
    switch (outcome) {
      case Outcome::read_only: return order_.is_masters;
      case Outcome::bad_payload: return wish.verb == Wish::Verb::pulse && !relay.guards(post_).gateway_pulse;
      case Outcome::interlocked:
        return std::ranges::any_of(partners, [&](const RelayHistory* partner) {
          return wish.target == Target::power_on || partner->was(true, span) || is_asked(*partner, span, true) ||
                 is_in_doubt(*partner);
        });
      case Outcome::superseded: return wish.may_switch_on() && is_overtaken(relay, partners);
      case Outcome::expired: return is_link_full() || is_held_up();
      case Outcome::rejected: return order_.is_masters;
      case Outcome::not_confirmed: return is_disturbed(relay);
      default: return false;
    }
  }

  bool is_asked(const RelayHistory& relay, Span span, bool also_by_this) const {
    return std::ranges::any_of(relay.orders, [&](const auto& one) {
      return (also_by_this ? one.first >= &order_ : one.first > &order_) && span.contains(one.first->span.from);
    });
  }

  /// By a newer command or a failsafe's ON for its interlock, or by a guard that has wanted the relay off since the
  /// command came.
  bool is_overtaken(const RelayHistory& relay, const std::vector<const RelayHistory*>& partners) const {
    const Span span = order_.span;
    const auto has_newer = [&](const RelayHistory* one) {
      const auto may_act = [&](const Span& due) { return span.overlaps(due); };
      return is_asked(*one, span, false) || std::ranges::any_of(evidence_.failsafes(*one, true), may_act);
    };
    if (!partners.empty() && (has_newer(&relay) || std::ranges::any_of(partners, has_newer))) return true;
    const auto falls_due = [&](const Span& due) { return span.contains(due.from); };
    if (std::ranges::any_of(evidence_.failsafes(relay, false), falls_due)) return true;
    const auto& limit = relay.guards(post_).max_on;
    return limit && (!relay.is_readable() || relay.was(true, {span.from - *limit, span.to}));
  }

  /// Whether a write to the relay was in doubt while the command waited.
  bool is_in_doubt(const RelayHistory& relay) const {
    const Span before{order_.span.from - bounds_.doubt() - history_.timeout - pause_, order_.span.to};
    return !bounds_.is_healthy(before) || std::ranges::any_of(relay.writes, [&](const RelayWrite& write) {
      return write.order != nullptr && write.is_in_doubt() && before.overlaps(write.order->span);
    });
  }

  /// An ON of an interlock waits while a partner is in doubt, and later commands for its relays wait behind it.
  bool is_held_up() const {
    return std::ranges::any_of(order_.wishes, [&](const Wish& wish) {
      return std::ranges::any_of(evidence_.partners(relay_of(wish), post_),
                                 [&](const RelayHistory* partner) { return is_in_doubt(*partner); });
    });
  }

  /// Whether the writes that went before it can have taken all of its time.
  bool is_link_full() const {
    const auto is_meanwhile = [&](const SentWrite& write) { return order_.span.contains(write.sent); };
    return (1 + static_cast<int>(std::ranges::count_if(history_.writes, is_meanwhile))) * bounds_.turn() >=
           kLongestCommandWait;
  }

  /// Whether something else switched the relay before it was read back.
  bool is_disturbed(const RelayHistory& relay) const {
    return std::ranges::any_of(relay.switchings, [&](const Switching& one) {
      return order_.span.contains(one.time) &&
             (one.cause != Switching::Cause::write || history_.writes.at(*one.write).is_delayed);
    });
  }

  const Evidence& evidence_;
  const History& history_;
  const Bounds& bounds_;
  size_t index_;
  const Order& order_;
  const Post& post_;
  Millis pause_{0};
};

}  // namespace

void judge_results(const Evidence& evidence) {
  for (size_t index = 0; index < evidence.history.orders.size(); ++index) ResultJudge(evidence, index).judge();
}

}  // namespace io2mqtt::polling::model

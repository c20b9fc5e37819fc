#include "polling/promises/relay_history.hpp"

#include <algorithm>

#include "polling/model/device_model.hpp"

namespace io2mqtt::polling::model {
namespace {

/// A command for two relays of one register may write that twice, and nothing on the wire says which write is for
/// which. They come in the command's order, but for an interlock's ON, which comes last, and one that was superseded.
Wishes choose_purpose(const History& history, const SentWrite& write, Wishes open) {
  const Order& order = history.orders.at(*write.command);
  const auto is_on = [&](const Wish* wish) {
    return (std::ranges::find(write.changes, wish->relay, &Change::relay)->value != 0) !=
           history.inverted.at(wish->relay);
  };
  const auto comes_last = [&](const Wish* wish) {
    return is_on(wish) && !history.posts.at(order.post).guards.at(wish->relay).interlock.empty();
  };
  const auto is_unlikely = [&](const Wish* wish) {
    const auto& switchings = history.devices.at(write.device).relays.at(wish->relay);
    const bool was_closed = std::prev(std::ranges::lower_bound(switchings, write.sent, {}, &Switching::time))->closed;
    const bool fits = is_on(wish) == (wish->verb == Wish::Verb::toggle ? was_closed == history.inverted.at(wish->relay)
                                                                       : wish->may_switch_on());
    return std::pair(
        order.result && !names_as_done(*order.result, wish->point) && !names_as_unconfirmed(*order.result, wish->point),
        !fits);
  };
  std::ranges::stable_sort(open, {}, [&](const Wish* wish) { return std::pair(is_unlikely(wish), comes_last(wish)); });
  const auto is_pulse = [](const Wish* wish) { return wish->verb == Wish::Verb::pulse; };
  const bool is_one_request = open.front()->relay >= kFirstGroupRelay && std::ranges::none_of(open, is_pulse) &&
                              !comes_last(open.back()) &&
                              (!is_unlikely(open.back()).second ||
                               (open.back()->verb == Wish::Verb::toggle &&
                                history.posts.at(order.post).guards.at(open.back()->relay).interlock.empty())) &&
                              is_unlikely(open.back()).first == is_unlikely(open.front()).first;
  if (!is_one_request) open.resize(1);
  return open;
}

std::vector<Wishes> purposes_of_writes(const History& history) {
  std::vector<Wishes> purposes;
  Wishes written;
  for (const SentWrite& write : history.writes) {
    Wishes& own = purposes.emplace_back();
    if (!write.command || write.changes.front().target != Target::relay) continue;
    for (const Wish& wish : history.orders.at(*write.command).wishes) {
      const bool is_covered =
          wish.target == Target::relay && std::ranges::count(write.changes, wish.relay, &Change::relay) > 0;
      if (is_covered && std::ranges::count(written, &wish) == 0) own.push_back(&wish);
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

Publication published_at(const Post& post, TimePoint time) {
  const auto next = std::ranges::upper_bound(post.publications, time, {}, &Publication::time);
  return next == post.publications.begin() ? Publication() : *std::prev(next);
}

bool RelayWrite::is_done() const {
  return order != nullptr && order->result && !write->is_refused && names_as_done(*order->result, wish->point);
}

bool RelayWrite::may_be_done() const {
  if (order == nullptr || !write->is_refused) return true;
  return !order->result || names_as_unconfirmed(*order->result, wish->point);
}

RelayHistory::RelayHistory(const History& history, const std::vector<Wishes>& purposes, size_t device_index,
                           size_t relay_index)
    : device(device_index),
      relay(relay_index),
      switchings(history.devices.at(device).relays.at(relay)),
      is_inverted_(history.inverted.at(relay)) {
  for (const Post& post : history.posts) {
    if (post.device == device) posts.push_back(&post);
  }
  for (const Order& order : history.orders) {
    if (history.posts.at(order.post).device != device) continue;
    for (const Wish& wish : order.wishes) {
      if (wish.target == Target::relay && wish.relay == relay) orders.emplace_back(&order, &wish);
    }
  }
  for (const SentWrite& write : history.writes) {
    for (const Change& change : write.changes) {
      if (write.device != device || change.target != Target::relay || change.relay != relay) continue;
      RelayWrite& own = writes.emplace_back(RelayWrite{&write, (change.value != 0) != is_inverted_});
      for (const auto& [order, wish] : orders) {
        if (std::ranges::count(purposes.at(&write - history.writes.data()), wish) > 0)
          own = {&write, own.on, order, wish};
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

const Post* RelayHistory::post_at(TimePoint time) const {
  // One that leaves at the end of a turn has made its last request before.
  const auto found =
      std::ranges::find_if(posts, [&](const Post* post) { return post->span.from <= time && time < post->span.to; });
  if (found != posts.end()) return *found;
  const auto last = std::ranges::find(posts, time, [](const Post* post) { return post->span.to; });
  return last == posts.end() ? nullptr : *last;
}

void RelayHistory::check(bool holds, std::string_view promise, TimePoint time) const {
  if (holds) return;
  throw BrokenPromise(fmt::format("{}: do{} of device {} at {:.3f}", promise, relay + 1, device + 1, seconds_at(time)));
}

Evidence::Evidence(const History& run) : history(run), bounds(run) {
  const std::vector<Wishes> purposes = purposes_of_writes(run);
  relays.reserve(run.devices.size() * kRelays);
  for (size_t device = 0; device < run.devices.size(); ++device) {
    for (size_t index = 0; index < kRelays; ++index) relays.emplace_back(run, purposes, device, index);
  }
}

std::vector<const RelayHistory*> Evidence::partners(const RelayHistory& one, const Post& post) const {
  std::vector<const RelayHistory*> others;
  const std::string& group = one.guards(post).interlock;
  for (size_t index = 0; index < kRelays && !group.empty(); ++index) {
    if (index != one.relay && post.guards.at(index).interlock == group) others.push_back(&relay(one.device, index));
  }
  return others;
}

std::vector<Span> Evidence::failsafes(const RelayHistory& one, bool value) const {
  std::vector<Span> found;
  for (const Post* post : one.posts) {
    const auto& failsafe = one.guards(*post).failsafe;
    if (!failsafe || failsafe->value != value) continue;
    for (const Outage& outage : history.outages) {
      const Span due{outage.span.from + failsafe->after, outage.span.to};
      if (outage.life == post->life && due.from <= due.to && due.overlaps(post->span)) found.push_back(due);
    }
  }
  return found;
}

}  // namespace io2mqtt::polling::model

#include "modbus/unanswered.hpp"

#include <algorithm>

#include "modbus/body.hpp"

namespace io2mqtt::modbus {
namespace {

/// No device queues more requests than this.
constexpr size_t kMostEntriesOfAUnit = 8;

}  // namespace

void Unanswered::add(Entry entry) {
  units_asked_.set(entry.unit());
  std::erase_if(entries_, [&](const Entry& old) { return old.lost_at < entry.sent - old.doubt_time(); });
  const auto of_unit = [&](const Entry& old) { return old.unit() == entry.unit(); };
  if (static_cast<size_t>(std::ranges::count_if(entries_, of_unit)) >= kMostEntriesOfAUnit) {
    entries_.erase(std::ranges::find_if(entries_, of_unit));
  }
  entries_.push_back(std::move(entry));
}

void Unanswered::withdraw(size_t count) {
  for (; count > 0 && !entries_.empty() && entries_.back().query == query_.entry.query; --count) entries_.pop_back();
}

void Unanswered::inherit(const Unanswered& other) {
  for (Entry entry : other.entries_) {
    entry.query = 0;
    add(std::move(entry));
  }
}

void Unanswered::begin(const Request& request, Millis timeout, Purpose purpose) {
  query_ = {.entry = {request, timeout, purpose, query_.entry.query + 1}};
  if (only_reads(request.body)) return;
  for (Entry& entry : entries_) entry.outdated = entry.outdated || entry.unit() == query_.entry.unit();
}

bool Unanswered::must_postpone(TimePoint now) {
  const Entry& asked = query_.entry;
  if (!asked.purpose.clears || asked.request.numbered) return false;
  bool postpones = false;
  for (Entry& entry : entries_) {
    if (entry.unit() != asked.unit() || entry.request.body == asked.request.body ||
        !replies_look_alike(asked.request.body, entry.request.body)) {
      continue;
    }
    // Without this limit, one lost request could hold the read back for ever.
    entry.lost_at = std::min(entry.lost_at, entry.sent + 2 * entry.doubt_time());
    postpones = postpones || entry.is_awaited(now);
  }
  return postpones;
}

TimePoint Unanswered::send_at() const {
  const Entry& asked = query_.entry;
  const bool waits = !asked.purpose.urgent && !asked.purpose.clears;
  TimePoint at = TimePoint::min();
  for (const Entry& entry : entries_) {
    if (entry.unit() != asked.unit()) continue;
    at = std::max(at, entry.rest_until);
    if (waits && replies_look_alike(asked.request.body, entry.request.body)) at = std::max(at, entry.leftover_until());
  }
  return at;
}

void Unanswered::note_sent(uint16_t transaction, TimePoint now) {
  query_.entry.request.transaction = transaction;
  query_.entry.sent = now;
  add(query_.entry);
}

void Unanswered::end(const OrError<std::string_view>& reply, TimePoint now) {
  if (reply) remember(*reply);
  // A transaction id identifies a late reply by itself, so such a request is kept only if its reply would still count.
  std::erase_if(entries_, [](const Entry& entry) { return entry.request.numbered && !entry.purpose.clears; });
  for (Entry& entry : entries_) {
    if (entry.query != query_.entry.query) continue;
    if (entry.request.numbered) {
      entry.lost_at = now + 1min;
    } else if (reply) {
      // The reply was matched to an earlier request. Either that request was lost, or this one's reply is still to
      // come. A timeout of silence shows which.
      entry.lost_at = now + entry.timeout;
    } else if (reply.error().may_have_left() && reply.error().kind != Error::Kind::closed) {
      entry.rest_until = now + entry.timeout;
    }
  }
}

TimePoint Unanswered::ready_at(uint8_t unit) const {
  TimePoint at = TimePoint::min();
  for (const Entry& entry : entries_) {
    if (entry.unit() == unit) at = std::max({at, entry.rest_until, entry.leftover_until()});
  }
  return at;
}

TimePoint Unanswered::all_rested_at() const {
  TimePoint at = TimePoint::min();
  for (const Entry& entry : entries_) at = std::max(at, entry.rest_until);
  return at;
}

}  // namespace io2mqtt::modbus

#include "modbus/unanswered.hpp"

#include <algorithm>
#include <span>

#include "modbus/body.hpp"

namespace io2mqtt::modbus {
namespace {

using Entry = Unanswered::Entry;

/// No device queues more requests than this.
constexpr size_t kMostEntriesOfAUnit = 8;
/// A copy of a frame follows it within this time.
constexpr Duration kCopyFollowsWithin = 250ms;

/// How long a request that is presumed lost is kept.
Duration doubt_time(const Entry& entry) { return std::max<Duration>(5s, 4 * entry.timeout); }

uint8_t unit_asked(const Entry& entry) { return unit_of(entry.request.body); }

bool is_awaited(const Entry& entry, TimePoint now) { return now < entry.lost_at; }

/// The unit has answered a later request than these, and so has passed them over.
void presume_lost(uint8_t unit, std::span<Entry> earlier, TimePoint now) {
  for (Entry& entry : earlier) {
    if (unit_asked(entry) != unit || entry.request.numbered) continue;
    entry.lost_at = std::min(entry.lost_at, now);
    entry.rest_until = TimePoint::min();
  }
}

}  // namespace

void Unanswered::add(Entry entry, TimePoint now) {
  const uint8_t unit = unit_asked(entry);
  units_asked_.set(unit);
  std::erase_if(entries_, [&](const Entry& old) { return old.lost_at < now - doubt_time(old); });
  const auto of_unit = [&](const Entry& old) { return unit_asked(old) == unit; };
  if (static_cast<size_t>(std::ranges::count_if(entries_, of_unit)) >= kMostEntriesOfAUnit) {
    entries_.erase(std::ranges::find_if(entries_, of_unit));
  }
  entries_.push_back(std::move(entry));
}

void Unanswered::inherit(const Unanswered& other) {
  for (Entry entry : other.entries_) {
    entry.call = ~uint32_t{0};
    add(entry, entry.sent);
  }
}

void Unanswered::withdraw(uint32_t call, size_t count) {
  for (; count > 0 && !entries_.empty() && entries_.back().call == call; --count) entries_.pop_back();
}

void Unanswered::end_call(uint32_t call, bool answered, bool rests, TimePoint now) {
  // A transaction id tells a late reply by itself, so such a request is kept only if its reply would be of use.
  std::erase_if(entries_, [](const Entry& entry) { return entry.request.numbered && !entry.clears; });
  for (Entry& entry : entries_) {
    if (entry.call != call) continue;
    if (entry.request.numbered) {
      entry.lost_at = now + 1min;
    } else if (answered) {
      // Either an earlier reply was lost, or this one's is still to come. A timeout of silence shows which.
      entry.lost_at = now + entry.timeout;
    } else if (rests) {
      entry.rest_until = now + entry.timeout;
    }
  }
}

void Unanswered::note_write(uint8_t unit) {
  for (Entry& entry : entries_) entry.outdated = entry.outdated || unit_asked(entry) == unit;
}

/// Over Modbus TCP, 0 and 255 stand for whatever device is at the address, and some answer as one of them whatever
/// they were asked as.
bool Unanswered::is_unit(const Entry& entry, uint8_t replied) const {
  const auto is_any = [](uint8_t unit) { return unit == 0 || unit == 255; };
  const uint8_t asked = unit_asked(entry);
  return asked == replied ||
         (entry.request.framing == Framing::tcp && !units_asked_.test(replied) && (is_any(asked) || is_any(replied)));
}

bool Unanswered::fits(const Entry& entry, std::string_view frame, std::string_view body, Framing framing) const {
  const Request& request = entry.request;
  if (request.framing != framing || !is_unit(entry, unit_of(body))) return false;
  if (!request.numbered) return has_shape_for(request.body, body);
  return word_at(frame, 0) == request.transaction && answers_function(request.body, function_of(body));
}

std::optional<Unanswered::Match> Unanswered::take_reply(std::string_view heard, bool silent, uint32_t call,
                                                        TimePoint now, std::string& body) {
  std::optional<Match> match;
  const Entry* finder = nullptr;
  std::string scratch;
  for (const Entry& entry : entries_) {
    const auto found = find_reply(entry.request, heard, silent, scratch);
    if (!found || (match && match->begin < found->begin)) continue;
    match = Match{found->begin, found->end};
    finder = &entry;
    body = found->body;
  }
  if (!match) return std::nullopt;

  const std::string_view frame = heard.substr(match->begin, match->end - match->begin);
  const Framing framing = finder->request.framing;
  const auto fitting = [&](const Entry& entry) { return fits(entry, frame, body, framing); };
  auto oldest = std::ranges::find_if(entries_, [&](const Entry& one) { return is_awaited(one, now) && fitting(one); });
  const auto first_fitting = std::ranges::find_if(entries_, fitting);
  if (oldest == entries_.end()) oldest = first_fitting;

  const Entry& newest = entries_.back();
  // With no call waiting, the bytes may have lain unread since the transport was last found silent.
  const bool is_copy = !finder->request.numbered && original_of(body, call == 0 ? silent_at_ : now) != nullptr;
  if (newest.call == call && finder == &newest && oldest == entries_.end()) {
    if (!is_unit(newest, unit_of(body))) {
      match->foreign_unit = unit_of(body);
    } else if (!is_plain_read(newest.request.body) && !is_copy) {
      // Some devices echo another address than was written, or give a standard function a reply of their own.
      match->fits_call = true;
      oldest = std::prev(entries_.end());
    }
  } else if (newest.call == call && fitting(newest)) {
    match->fits_call = true;
    match->doubt = doubt_about(newest, frame, body, now);
  }
  if (oldest == entries_.end()) return match;

  const auto is_other = [&](const Entry& entry) {
    return fitting(entry) && entry.request.body != oldest->request.body;
  };
  if (!match->fits_call && oldest->clears && !is_exception(body) && std::ranges::none_of(entries_, is_other) &&
      !is_copy) {
    match->late_reading = oldest->request.body;
  }
  // If the unit does not keep the order, the entry that stays may really stand for the one that goes.
  if (match->fits_call && (oldest->outdated || is_other(newest))) entries_.back().outdated = true;
  if (!oldest->request.numbered) last_replies_[unit_of(body)] = {body, oldest->request.body, now};
  // The reply may be that of a request that was presumed lost, and then says nothing about the requests since.
  presume_lost(unit_asked(*oldest), std::span(entries_.begin(), std::min(first_fitting, oldest)), now);
  entries_.erase(oldest);
  return match;
}

const Unanswered::LastReply* Unanswered::original_of(std::string_view body, TimePoint arrived) const {
  const auto last = last_replies_.find(unit_of(body));
  const bool same = last != last_replies_.end() && last->second.body == body;
  return same && arrived < last->second.time + kCopyFollowsWithin ? &last->second : nullptr;
}

Unanswered::Doubt Unanswered::doubt_about(const Entry& asked, std::string_view frame, std::string_view body,
                                          TimePoint now) const {
  if (asked.request.numbered) return Doubt::none;
  const LastReply* original = original_of(body, now);
  const bool may_be_copy = original != nullptr && original->request != asked.request.body;
  Doubt doubt = may_be_copy ? Doubt::copy : Doubt::none;
  for (const Entry& entry : entries_) {
    if (entry.call == asked.call || !fits(entry, frame, body, asked.request.framing)) continue;
    if (is_awaited(entry, now)) return Doubt::strong;
    if (entry.outdated || entry.request.body != asked.request.body) doubt = std::max(doubt, Doubt::slight);
  }
  return doubt;
}

TimePoint Unanswered::rest_until(uint8_t unit) const {
  TimePoint until = TimePoint::min();
  for (const Entry& entry : entries_) {
    if (unit_asked(entry) == unit) until = std::max(until, entry.rest_until);
  }
  return until;
}

TimePoint Unanswered::settled_at(uint8_t unit, std::string_view request) const {
  TimePoint at = TimePoint::min();
  for (const Entry& entry : entries_) {
    if (unit_asked(entry) != unit || entry.request.numbered || entry.lost_at == TimePoint::max()) continue;
    if (request.empty() || replies_look_alike(request, entry.request.body)) at = std::max(at, entry.lost_at);
  }
  return at;
}

TimePoint Unanswered::all_rested_at() const {
  TimePoint at = TimePoint::min();
  for (const Entry& entry : entries_) at = std::max(at, entry.rest_until);
  return at;
}

TimePoint Unanswered::postpone_until(const Request& request, TimePoint now) {
  TimePoint until = now;
  for (Entry& entry : entries_) {
    if (request.numbered || unit_asked(entry) != unit_of(request.body) || entry.request.body == request.body ||
        !replies_look_alike(request.body, entry.request.body)) {
      continue;
    }
    entry.lost_at = std::min(entry.lost_at, entry.sent + 2 * doubt_time(entry));
    until = std::max(until, entry.lost_at);
  }
  return until;
}

bool Unanswered::begins_late_reply(std::string_view bytes, TimePoint now) const {
  // A transceiver that turns round may add a zero.
  const size_t start = bytes.find_first_not_of('\0');
  return start != std::string_view::npos && std::ranges::any_of(entries_, [&](const Entry& entry) {
           const bool may_come = now < entry.rest_until || (now < entry.lost_at && entry.lost_at != TimePoint::max());
           return may_come &&
                  byte_at(bytes, start) == (entry.request.framing == Framing::ascii ? ':' : unit_asked(entry));
         });
}

}  // namespace io2mqtt::modbus

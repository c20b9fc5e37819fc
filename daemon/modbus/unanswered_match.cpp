#include <algorithm>
#include <span>

#include "modbus/body.hpp"
#include "modbus/unanswered.hpp"

namespace io2mqtt::modbus {
namespace {

/// A duplicate of a frame follows it within this time.
constexpr Duration kDuplicateFollowsWithin = 250ms;
constexpr size_t kLateReadingsKept = 64;

}  // namespace

/// Over Modbus TCP, 0 and 255 stand for whatever device is at the address, and some answer as one of them whatever
/// they were asked as.
bool Unanswered::is_unit(const Entry& entry, uint8_t replied) const {
  const auto is_any = [](uint8_t unit) { return unit == 0 || unit == 255; };
  const uint8_t asked = entry.unit();
  return asked == replied ||
         (entry.request.framing == Framing::tcp && !units_asked_.test(replied) && (is_any(asked) || is_any(replied)));
}

bool Unanswered::fits(const Entry& entry, std::string_view frame, std::string_view body, Framing framing) const {
  const Request& request = entry.request;
  if (request.framing != framing || !is_unit(entry, unit_of(body))) return false;
  if (!request.numbered) return has_shape_for(request.body, body);
  return word_at(frame, 0) == request.transaction && answers_function(request.body, function_of(body));
}

std::optional<Unanswered::Match> Unanswered::take_reply(std::string_view heard, bool silent, bool listening,
                                                        TimePoint now, std::string& body) {
  std::optional<Match> match;
  const Entry* finder = nullptr;
  std::string scratch;
  for (const Entry& entry : entries_) {
    const auto found = find_reply(entry.request, heard, silent, scratch);
    if (!found || (match && match->begin < found->begin)) continue;
    match = Match{.begin = found->begin, .end = found->end, .is_recent = now < entry.sent + entry.doubt_time()};
    finder = &entry;
    body = found->body;
  }
  if (!match) return std::nullopt;

  const std::string_view frame = heard.substr(match->begin, match->end - match->begin);
  const Framing framing = finder->request.framing;
  const auto fitting = [&](const Entry& entry) { return fits(entry, frame, body, framing); };
  auto oldest = std::ranges::find_if(entries_, [&](const Entry& one) { return one.is_awaited(now) && fitting(one); });
  const auto first_fitting = std::ranges::find_if(entries_, fitting);
  if (oldest == entries_.end()) oldest = first_fitting;

  const Entry& newest = entries_.back();
  const bool query_waits = listening && newest.query == query_.entry.query;
  // If nobody was listening, the bytes may have lain unread since the transport was last found silent.
  const bool is_duplicate = !finder->request.numbered && original_of(body, listening ? now : silent_at_) != nullptr;
  Doubt doubt = Doubt::none;
  if (query_waits && finder == &newest && oldest == entries_.end()) {
    if (!is_unit(newest, unit_of(body))) {
      match->foreign_unit = unit_of(body);
    } else if (!is_plain_read(newest.request.body) && !is_duplicate) {
      // Some devices echo another address than was written, or give a standard function a reply of their own.
      match->fits_query = true;
      oldest = std::prev(entries_.end());
    }
  } else if (query_waits && fitting(newest)) {
    match->fits_query = true;
    doubt = doubt_about(newest, frame, body, now);
  }
  // A reply that follows a suspected old or duplicate one at once replaces it, but does not end the doubt.
  const bool follows = query_.listening == Listening::past_old_replies || query_.listening == Listening::past_duplicate;
  if (match->fits_query && !follows) query_.doubt = doubt;
  if (oldest == entries_.end()) return match;

  const auto is_other = [&](const Entry& entry) {
    return fitting(entry) && entry.request.body != oldest->request.body;
  };
  if (!match->fits_query && oldest->purpose.clears && !is_exception(body) && std::ranges::none_of(entries_, is_other) &&
      !is_duplicate && late_readings_.size() < kLateReadingsKept) {
    late_readings_.push_back({oldest->request.body, body});
  }
  // If the unit answered out of order, the older request's reply is the one still to come. The query's entry, which
  // stays listed, will then be matched to it.
  if (match->fits_query && (oldest->outdated || is_other(newest))) entries_.back().outdated = true;
  if (!oldest->request.numbered) last_replies_[unit_of(body)] = {body, oldest->request.body, now};
  // The unit has skipped the requests before this one. Those after the first that the reply fits are left alone, since
  // the reply may really belong to that first one.
  for (Entry& skipped : std::span(entries_.begin(), std::min(first_fitting, oldest))) {
    if (skipped.unit() != oldest->unit() || skipped.request.numbered) continue;
    skipped.lost_at = std::min(skipped.lost_at, now);
    skipped.rest_until = TimePoint::min();
  }
  entries_.erase(oldest);
  return match;
}

const Unanswered::LastReply* Unanswered::original_of(std::string_view body, TimePoint arrived) const {
  const auto last = last_replies_.find(unit_of(body));
  const bool same = last != last_replies_.end() && last->second.body == body;
  return same && arrived < last->second.time + kDuplicateFollowsWithin ? &last->second : nullptr;
}

Unanswered::Doubt Unanswered::doubt_about(const Entry& asked, std::string_view frame, std::string_view body,
                                          TimePoint now) const {
  if (asked.request.numbered) return Doubt::none;
  const LastReply* original = original_of(body, now);
  const bool may_be_duplicate = original != nullptr && original->request != asked.request.body;
  Doubt doubt = may_be_duplicate ? Doubt::duplicate : Doubt::none;
  for (const Entry& entry : entries_) {
    if (entry.query == asked.query || !fits(entry, frame, body, asked.request.framing)) continue;
    if (entry.is_awaited(now)) return Doubt::awaited_request;
    if (entry.outdated || entry.request.body != asked.request.body) doubt = std::max(doubt, Doubt::lost_request);
  }
  return doubt;
}

bool Unanswered::begins_late_reply(std::string_view bytes, TimePoint now) const {
  // A transceiver that switches from sending to receiving may add a zero byte.
  const size_t start = bytes.find_first_not_of('\0');
  return start != std::string_view::npos && std::ranges::any_of(entries_, [&](const Entry& entry) {
           const bool may_come = now < entry.rest_until || (now < entry.lost_at && entry.lost_at != TimePoint::max());
           return may_come && byte_at(bytes, start) == (entry.request.framing == Framing::ascii ? ':' : entry.unit());
         });
}

}  // namespace io2mqtt::modbus

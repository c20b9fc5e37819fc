#include "modbus/exchanger.hpp"

#include <algorithm>

#include "modbus/body.hpp"

namespace io2mqtt::modbus {
namespace {

/// For the units to carry out a broadcast, as the specification suggests.
constexpr Millis kBroadcastTurnaround = 100ms;
/// Two of the longest ASCII frames.
constexpr size_t kMaxHeard = 1040;
constexpr size_t kLateReadingsKept = 64;
/// To requests from before the gateway started.
constexpr int kMostEarlierReplies = 32;

bool is_broadcast(const Target& target) { return target.framing != Framing::tcp && target.unit_id == kBroadcast; }

}  // namespace

uint32_t Exchanger::begin_call() { return call_ = call_ % (~uint32_t{0} - 1) + 1; }

OrError<std::string_view> Exchanger::ask(const Target& target, std::string_view request, const Options& options) {
  // Whoever has the line now may still add a request of their own.
  transport_.claim(target);
  begin_call();
  request_.body = request;
  request_.body.front() = static_cast<char>(target.unit_id);
  request_.framing = target.framing;
  request_.numbered = target.is_numbered();
  const bool repeatable = is_plain_read(request) && !options.clears;
  const OrError<void> done = repeatable ? ask_until_sure(target, options) : ask_once(target, options);
  if (!unanswered_.is_empty()) {
    const bool rests = !done && done.error().may_have_left() && done.error().kind != Error::Kind::closed;
    unanswered_.end_call(call_, done.has_value(), rests, transport_.now());
  }
  pass_on_heard();
  if (!done) return failure(done.error());
  return reply_;
}

/// While an earlier request is awaited, each reply strikes one off, so asking again leads to a reply that is surely
/// this request's. After any doubt two replies must agree, or else the values keep changing and the third is taken.
/// A reply that may be a copy agrees with its original, and so proves nothing.
OrError<void> Exchanger::ask_until_sure(const Target& target, const Options& options) {
  std::string earlier;
  size_t copies = 0;
  for (int votes = 0;;) {
    auto doubt = exchange(target, options);
    if (!doubt) return failure(doubt.error());
    if (votes == 0 && *doubt == Doubt::none && options.is_anothers_reply != nullptr &&
        (*options.is_anothers_reply)(reply_)) {
      doubt = Doubt::copy;
    }
    // If what struck a request off was a copy, that request is still unanswered.
    if (*doubt == Doubt::copy) {
      list_request(target, options);
      ++copies;
    }
    if (*doubt == Doubt::strong) {
      votes = 1;
    } else if (votes == 0 ? *doubt == Doubt::none : *doubt != Doubt::copy && (reply_ == earlier || votes >= 2)) {
      if (copies > 0) unanswered_.withdraw(call_, copies);
      return {};
    } else {
      // If the reply was another's or is doubled, one more is still to come, and would shift all that follow.
      ++votes;
      pass_on_heard();
      wait_until(transport_.now() + second_reply_wait(target));
    }
    earlier = reply_;
    pass_on_heard();
    if (options.before_repeat != nullptr) (*options.before_repeat)();
  }
}

Duration Exchanger::second_reply_wait(const Target& target) const {
  return std::min<Duration>(target.timeout, 2 * (transport_.now() - sent_at_) + transport_.times().pause);
}

void Exchanger::list_request(const Target& target, const Options& options) {
  unanswered_.add({request_, target.timeout, call_, options.clears, false, sent_at_}, sent_at_);
}

/// If the reply in hand was not the request's own, its own comes right after it. False if none did, and then the
/// request is on the list again.
bool Exchanger::take_following_reply(const Target& target, const Options& options) {
  const std::string first = reply_;
  Target brief = target;
  brief.timeout = std::chrono::ceil<Millis>(second_reply_wait(target));
  list_request(target, options);
  if (collect(brief, transport_.now())) return true;
  reply_ = first;
  return false;
}

OrError<void> Exchanger::ask_once(const Target& target, const Options& options) {
  if (options.clears && !unanswered_.is_empty()) {
    const TimePoint now = transport_.now();
    if (unanswered_.postpone_until(request_, now) > now) return failure(Error{Error::Kind::postponed});
  }
  if (!only_reads(request_.body)) unanswered_.note_write(target.unit_id);
  auto doubt = exchange(target, options);
  if (!doubt) return failure(doubt.error());
  // A read that clears cannot be asked again. If that was a copy, its own reply follows.
  if (*doubt == Doubt::copy && options.clears) take_following_reply(target, options);
  // Each reply to an equal read that clears is as good as another.
  while (*doubt == Doubt::strong && !options.clears) {
    const std::string first = reply_;
    doubt = collect(target, transport_.now());
    if (doubt) continue;
    // One of two requests was never answered. To report an exception could be to deny a write that was done.
    if (is_exception(first)) return failure(doubt.error());
    reply_ = first;
    break;
  }
  return {};
}

OrError<Exchanger::Doubt> Exchanger::exchange(const Target& target, const Options& options) {
  if (const auto turn = await_turn(target, options); !turn) return failure(turn.error());
  // Nothing waits between this look at the clock and the send.
  const TimePoint now = transport_.now();
  if (now > options.deadline || (options.still_wanted != nullptr && !(*options.still_wanted)()))
    return failure(Error{Error::Kind::expired});
  const bool writes = !only_reads(request_.body);
  request_.transaction = next_transaction_++;
  const auto sent = transport_.send(frame_of(request_), writes);
  if (!sent) return failure(sent.error());
  sent_at_ = now;
  heard_.clear();
  collecting_ = true;
  withholding_ = false;
  if (is_broadcast(target)) {
    quiet_until_ = *sent + kBroadcastTurnaround;
    transport_.end_request(RequestEnd::broadcast, writes);
    reply_.clear();
    return Doubt::none;
  }
  list_request(target, options);
  auto doubt = collect(target, *sent);
  if (doubt && !writes && !has_answered(target)) {
    units_answered_.set(target.unit_id);
    for (int earlier = 0; earlier < kMostEarlierReplies; ++earlier) {
      if (take_following_reply(target, options)) continue;
      unanswered_.withdraw(call_, 1);
      break;
    }
  }
  if (doubt == Doubt::copy && unanswered_.is_empty() && options.is_last_reply != nullptr &&
      (*options.is_last_reply)(reply_)) {
    doubt = Doubt::none;
  }

  const bool echoed = !doubt && request_.framing != Framing::tcp && heard_.starts_with(frame_of(request_));
  const bool silence = !doubt && doubt.error().kind == Error::Kind::timeout;
  transport_.end_request(doubt     ? RequestEnd::answered
                         : echoed  ? RequestEnd::own_echo
                         : silence ? RequestEnd::silence
                                   : RequestEnd::bad_reply,
                         writes);
  if (!doubt && !request_.numbered) quiet_until_ = transport_.now() + transport_.times().pause;
  return doubt;
}

OrError<void> Exchanger::await_turn(const Target& target, const Options& options) {
  const auto ready_at = [&] {
    TimePoint at = std::max({quiet_until_, transport_.free_at(), heard_at_ + target.gap});
    if (unanswered_.is_empty()) return at;
    at = std::max(at, unanswered_.rest_until(target.unit_id));
    const bool settles = !options.urgent && !options.clears;
    return settles ? std::max(at, unanswered_.settled_at(target.unit_id, request_.body)) : at;
  };
  const TimePoint start = transport_.now();
  // A numbered read needs no look at the socket: a stray frame does it no harm, and nor does a closed connection.
  bool looked = request_.numbered && is_plain_read(request_.body) && unanswered_.is_empty();
  // One late frame, with the pause after it, must not count as a line that never falls silent. Nor must our own delay.
  const WireTimes times = transport_.times();
  const TimePoint limit = std::max(ready_at(), start) + target.timeout + target.gap + times.frame + times.pause;
  bool heard = false;
  for (TimePoint now = start; transport_.is_open(); now = transport_.now()) {
    const TimePoint at = ready_at();
    if (looked && now >= at) return {};
    if (std::max(at, now) > options.deadline) return failure(Error{Error::Kind::expired});
    if (heard && std::max(at, now) > limit) {
      transport_.count_bad_frame();
      return failure(Error{Error::Kind::line_busy});
    }
    const std::string_view bytes = receive(at);
    overhear(bytes);
    heard = !bytes.empty();
    looked = !heard;
  }
  return failure(Error{Error::Kind::unsent, transport_.close_reason()});
}

OrError<Exchanger::Doubt> Exchanger::collect(const Target& target, TimePoint sent) {
  const WireTimes times = transport_.times();
  const TimePoint begin_by = sent + target.timeout + times.character;
  const TimePoint end_by = begin_by + 4 * times.frame + 1s;
  TimePoint deadline = begin_by;
  TimePoint silent_at = TimePoint::max();
  TimePoint now = std::min(sent, heard_at_);
  Error error{Error::Kind::timeout};
  for (bool silent = false;;) {
    while (const auto match = heard_.empty() ? std::nullopt : take_reply(silent, call_, now, reply_)) {
      if (match->fits_call) {
        ++replies_;
        return match->doubt;
      }
      error =
          match->foreign_unit ? Error{Error::Kind::foreign_unit, *match->foreign_unit} : Error{Error::Kind::garbled};
    }
    if (!heard_.empty() && error.kind == Error::Kind::timeout) error.kind = Error::Kind::garbled;
    if (!transport_.is_open()) return failure(Error{Error::Kind::closed, transport_.close_reason()});
    if (deadline == TimePoint::min() || now > end_by) return failure(error);

    // Only a look that began after a time shows that nothing had come by then.
    const TimePoint before = now;
    const std::string_view bytes = receive(std::min(deadline, silent_at));
    now = transport_.now();
    silent = bytes.empty() && before >= silent_at;
    if (silent) silent_at = TimePoint::max();
    if (!bytes.empty()) {
      add_heard(bytes, now);
      silent_at = now + times.pause;
      deadline = std::clamp(now + std::max<Duration>(target.timeout, times.pause), begin_by, end_by);
      // Were an adapter's echo passed over as noise, the echo of the next write would be taken for its reply.
      if (times.character > 0s && heard_.size() > request_.body.size() + 2 && is_plain_read(request_.body) &&
          heard_.starts_with(frame_of(request_))) {
        return failure(Error{Error::Kind::garbled});
      }
    } else if (before >= deadline) {
      deadline = TimePoint::min();
    }
  }
}

std::string_view Exchanger::receive(TimePoint until) {
  const std::string_view bytes = transport_.receive(until);
  if (bytes.empty()) unanswered_.note_silence(transport_.now());
  return bytes;
}

void Exchanger::add_heard(std::string_view bytes, TimePoint now) {
  heard_at_ = now;
  if (heard_.size() > kMaxHeard) heard_.erase(0, heard_.size() - kMaxHeard / 2);
  heard_ += bytes;
}

/// Takes the frame out of the bytes that were heard, with those before it.
std::optional<Unanswered::Match> Exchanger::take_reply(bool silent, uint32_t call, TimePoint now, std::string& body) {
  auto match = unanswered_.take_reply(heard_, silent, call, now, body);
  if (!match) return match;
  if (match->begin > 0 && collecting_) transport_.pass_on(std::string_view(heard_).substr(0, match->begin));
  heard_.erase(0, match->end);
  if (!match->fits_call && !withholding_) transport_.count_bad_frame();
  if (!match->late_reading.empty() && late_readings_.size() < kLateReadingsKept) {
    late_readings_.push_back({std::move(match->late_reading), body});
  }
  return match;
}

/// What is left after a request holds late replies, the start of one, or bytes that nobody asked for.
void Exchanger::pass_on_heard() {
  if (!std::exchange(collecting_, false) || heard_.empty()) return;
  const std::string rest = std::exchange(heard_, {});
  // A damaged reply has been counted already.
  withholding_ = unanswered_.begins_late_reply(rest, transport_.now());
  heard_at_ = transport_.now();
  overhear(rest);
}

void Exchanger::overhear(std::string_view bytes) {
  if (bytes.empty()) return;
  const TimePoint now = transport_.now();
  const Duration pause = transport_.times().pause;
  if (now - heard_at_ >= pause) withholding_ = false;
  if (!withholding_ && unanswered_.begins_late_reply(bytes, now)) {
    withholding_ = true;
    transport_.count_bad_frame();
  }
  const bool withheld = withholding_;
  add_heard(bytes, now);
  bool late = false;
  for (std::string body; take_reply(false, 0, now, body);) late = true;
  withholding_ = withheld && !late;
  if (withheld || late) {
    quiet_until_ = std::max(quiet_until_, now + pause);
  } else {
    transport_.pass_on(bytes);
  }
  if (unanswered_.is_empty()) heard_.clear();
}

void Exchanger::listen_until(TimePoint time) {
  while (transport_.is_open() && transport_.now() < time) overhear(receive(time));
}

void Exchanger::wait_until(TimePoint time) {
  listen_until(time);
  if (!transport_.is_open()) transport_.sleep_until(time);
}

void Exchanger::note_foreign_request(const Target& target, std::string_view request) {
  const TimePoint now = transport_.now();
  heard_.clear();
  if (!only_reads(request)) unanswered_.note_write(unit_of(request));
  unanswered_.add({{std::string(request), target.framing}, target.timeout, begin_call(), false, false, now}, now);
}

void Exchanger::note_reply_bytes(std::string_view bytes) {
  const TimePoint now = transport_.now();
  add_heard(bytes, now);
  for (std::string body; const auto match = take_reply(false, call_, now, body);) {
    if (match->fits_call) unanswered_.end_call(call_, true, false, now);
  }
}

TimePoint Exchanger::ready_at(uint8_t unit) const {
  if (unanswered_.is_empty()) return TimePoint::min();
  return std::max(unanswered_.rest_until(unit), unanswered_.settled_at(unit));
}

}  // namespace io2mqtt::modbus

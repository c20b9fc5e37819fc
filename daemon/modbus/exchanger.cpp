#include "modbus/exchanger.hpp"

#include <algorithm>

#include "modbus/body.hpp"

namespace io2mqtt::modbus {
namespace {

/// For the units to carry out a broadcast, as the specification suggests.
constexpr Millis kBroadcastTurnaround = 100ms;
/// Two of the longest ASCII frames.
constexpr size_t kMaxHeard = 1040;

bool is_broadcast(const Target& target) { return target.framing != Framing::tcp && target.unit_id == kBroadcast; }

}  // namespace

OrError<std::string_view> Exchanger::ask(const Target& target, std::string_view request, const Options& options) {
  // Whoever has the line now may still add a request of their own.
  transport_.claim(target);
  request_.body = request;
  request_.body.front() = static_cast<char>(target.unit_id);
  request_.framing = target.framing;
  request_.numbered = target.is_numbered();
  unanswered_.begin(request_, target.timeout, {options.asker, options.clears, options.urgent});
  auto reply = ask_until_accepted(target, options);
  unanswered_.end(reply, transport_.now());
  pass_on_heard();
  return reply;
}

OrError<std::string_view> Exchanger::ask_until_accepted(const Target& target, const Options& options) {
  using enum Unanswered::Step;
  if (unanswered_.must_postpone(transport_.now())) return failure(Error{Error::Kind::postponed});
  for (;;) {
    OrError<void> heard = exchange(target, options);
    if (!heard) return failure(heard.error());
    if (is_broadcast(target)) return std::string_view();
    const auto judge = [&] {
      return unanswered_.judge(reply_, heard.has_value(), transport_.times().pause, transport_.now());
    };
    Unanswered::Verdict verdict = judge();
    for (; verdict.step == listen; verdict = judge()) {
      const std::string before = reply_;
      heard = collect(verdict.wait, transport_.now());
      if (!heard) reply_ = before;
    }
    if (verdict.step == accept) return reply_;
    if (verdict.step == give_up) return failure(heard.error());
    pass_on_heard();
    if (verdict.wait > 0s) wait_until(transport_.now() + verdict.wait);
    if (options.before_repeat != nullptr) (*options.before_repeat)();
  }
}

OrError<void> Exchanger::exchange(const Target& target, const Options& options) {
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
  withhold_until_ = {};
  if (is_broadcast(target)) {
    quiet_until_ = *sent + kBroadcastTurnaround;
    transport_.end_request(RequestEnd::broadcast, writes);
    return {};
  }
  unanswered_.note_sent(request_.transaction, now);
  auto reply = collect(target.timeout, *sent);

  const bool echoed = !reply && request_.framing != Framing::tcp && heard_.starts_with(frame_of(request_));
  const bool silence = !reply && reply.error().kind == Error::Kind::timeout;
  transport_.end_request(reply     ? RequestEnd::answered
                         : echoed  ? RequestEnd::own_echo
                         : silence ? RequestEnd::silence
                                   : RequestEnd::bad_reply,
                         writes);
  if (!reply && !request_.numbered) quiet_until_ = transport_.now() + transport_.times().pause;
  return reply;
}

OrError<void> Exchanger::await_turn(const Target& target, const Options& options) {
  const auto ready_at = [&] {
    return std::max({quiet_until_, transport_.free_at(), heard_at_ + target.gap, unanswered_.send_at()});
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

OrError<void> Exchanger::collect(Duration timeout, TimePoint sent) {
  const WireTimes times = transport_.times();
  const TimePoint begin_by = sent + timeout + times.character;
  const TimePoint end_by = begin_by + 4 * times.frame + 1s;
  TimePoint deadline = begin_by;
  TimePoint silent_at = TimePoint::max();
  TimePoint now = std::min(sent, heard_at_);
  Error error{Error::Kind::timeout};
  for (bool silent = false;;) {
    while (const auto match = heard_.empty() ? std::nullopt : take_reply(silent, true, now, reply_)) {
      if (match->fits_query) {
        ++replies_;
        return {};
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
      deadline = std::clamp(now + std::max(timeout, times.pause), begin_by, end_by);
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
  const size_t excess = heard_.size() > kMaxHeard ? heard_.size() - kMaxHeard / 2 : 0;
  if (excess > 0 && collecting_) transport_.pass_on(std::string_view(heard_).substr(0, excess));
  heard_.erase(0, excess);
  heard_ += bytes;
}

/// Takes the frame out of the bytes that were heard, with those before it.
std::optional<Unanswered::Match> Exchanger::take_reply(bool silent, bool listening, TimePoint now, std::string& body) {
  auto match = unanswered_.take_reply(heard_, silent, listening, now, body);
  if (!match) return match;
  if (match->begin > 0 && collecting_) transport_.pass_on(std::string_view(heard_).substr(0, match->begin));
  if (!match->fits_query && collecting_) transport_.hold_back(heard_.substr(match->begin, match->end - match->begin));
  heard_.erase(0, match->end);
  if (!match->fits_query && now >= withhold_until_) transport_.count_bad_frame();
  return match;
}

/// What is left after a request holds late replies, the start of one, or bytes that nobody asked for.
void Exchanger::pass_on_heard() {
  if (!std::exchange(collecting_, false) || heard_.empty()) return;
  const std::string rest = std::exchange(heard_, {});
  // A damaged reply has been counted already.
  heard_at_ = transport_.now();
  if (unanswered_.begins_late_reply(rest, heard_at_)) withhold_until_ = heard_at_ + 2 * transport_.times().frame;
  overhear(rest);
}

void Exchanger::overhear(std::string_view bytes) {
  if (bytes.empty()) return;
  const TimePoint now = transport_.now();
  const WireTimes times = transport_.times();
  if (now - heard_at_ >= times.pause) withhold_until_ = {};
  if (now >= withhold_until_ && unanswered_.begins_late_reply(bytes, now)) {
    withhold_until_ = now + 2 * times.frame + times.pause;
    transport_.count_bad_frame();
  }
  bool is_late = now < withhold_until_;
  add_heard(bytes, now);
  for (std::string body; const auto match = take_reply(false, false, now, body);) {
    is_late = is_late || match->is_recent;
    withhold_until_ = {};
  }
  if (is_late) quiet_until_ = std::max(quiet_until_, now + times.pause);
  is_late ? transport_.hold_back(bytes) : transport_.pass_on(bytes);
  if (unanswered_.is_empty()) heard_.clear();
}

void Exchanger::listen_until(TimePoint time) {
  while (transport_.is_open() && transport_.now() < time) overhear(receive(time));
}

void Exchanger::wait_until(TimePoint time) {
  listen_until(time);
  if (!transport_.is_open()) transport_.sleep_until(time);
}

void Exchanger::note_foreign_request(std::string_view request, Millis timeout) {
  heard_.clear();
  unanswered_.begin({std::string(request), Framing::rtu}, timeout, {});
  unanswered_.note_sent(0, transport_.now());
}

void Exchanger::note_reply_bytes(std::string_view bytes) {
  const TimePoint now = transport_.now();
  add_heard(bytes, now);
  for (std::string body; const auto match = take_reply(false, true, now, body);) {
    if (match->fits_query) unanswered_.end(std::string_view(body), now);
  }
}

}  // namespace io2mqtt::modbus

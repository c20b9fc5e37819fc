#include "serial/line_lease.hpp"

#include <algorithm>

#include "modbus/rtu.hpp"

namespace io2mqtt::serial {

void LineLease::sent(const Guess& guess, TimePoint queued, TimePoint now, TimePoint until) {
  // The client's share of the line counts from its first byte.
  if (!has_sent() && is_contended()) yield_at_ = now + share();
  last_ = guess;
  heard_.clear();
  is_answered_ = false;
  queued_at_ = queued;
  sent_at_ = now;
  sent_until_ = until;
}

void LineLease::heard(std::string_view bytes, TimePoint now) {
  heard_ += bytes.substr(0, 2 * modbus::rtu::kMaxFrame - heard_.size());
  heard_at_ = now;
  is_answered_ = has_asked() && modbus::rtu::find_reply(last_.frame, heard_, false);
}

TimePoint LineLease::next_send(const ClientJob& job, TimePoint rested_at, TimePoint free_at, TimePoint now) const {
  const bool needs_gap = job.is_modbus() || config_.gap > 0ms;
  if (job.is_rest_of_frame() && has_sent()) return now;
  if (job.is_raw() && !has_sent()) {
    // On a line that never falls silent the bytes go all the same, since it may be full duplex.
    const Duration patience = needs_gap ? config_.timeout + times_.frame : 0s;
    return std::clamp(free_at, rested_at, std::max(sent_until_, rested_at) + times_.gap + patience);
  }
  if (is_answered_ || (is_contended() && (has_heard() || now >= yield_at_))) return TimePoint::max();
  if (!job.is_raw()) return sent_until_;
  const bool continues = !job.is_whole() && last_.frame.empty() && !has_heard();
  const TimePoint after_gap = needs_gap && !continues ? free_at : now;
  return has_asked() ? std::max(after_gap, after_unanswered_request(job)) : after_gap;
}

/// A master that asks again has given up, so its own pace is kept, as on a wire. A sender of messages has no pace, and
/// nor have frames that came together. Those wait for the reply, the frames only where a collision would harm others.
TimePoint LineLease::after_unanswered_request(const ClientJob& job) const {
  const Duration pace = job.since - queued_at_;
  const bool waits = job.kind == ClientJob::Kind::message || (is_contended() && job.is_modbus() && pace < times_.pause);
  return waits ? sent_until_ + config_.timeout : sent_at_ + std::min<Duration>(pace, config_.timeout);
}

TimePoint LineLease::end() const {
  if (is_answered_) return heard_at_;
  if (!has_sent() || last_.role == Guess::Role::reply) return sent_until_;
  // A late Modbus reply would pass for the next request's, so it is given as long again.
  const TimePoint timed_out = sent_until_ + (has_asked() ? 2 : 1) * config_.timeout;
  if (!has_heard()) return timed_out;
  TimePoint ended = std::max(sent_until_, heard_at_) + times_.pause;
  if (has_asked() && !modbus::rtu::find_reply(last_.frame, heard_, true)) ended = std::max(ended, timed_out);
  return std::min(ended, timed_out + share());
}

}  // namespace io2mqtt::serial

#include "serial/line_lease.hpp"

#include <algorithm>

#include "modbus/rtu.hpp"

namespace io2mqtt::serial {
namespace {

/// Keeps enough to tell a frame from what is too long to be one.
void keep_start(std::string& kept, std::string_view bytes) {
  kept += bytes.substr(0, 2 * modbus::rtu::kMaxFrame - kept.size());
}

}  // namespace

LineLease::LineLease(const PortConfig& config, const LineTimes& times, TimePoint now)
    : timeout_(config.timeout), command_gap_(config.gap), times_(times), sent_until_(now) {}

void LineLease::sent(std::string_view bytes, TimePoint until) {
  if (has_heard() || modbus::rtu::is_frame(bytes)) sent_.clear();
  keep_start(sent_, bytes);
  heard_.clear();
  modbus_ = modbus::rtu::is_frame(sent_) && modbus::unit_of(sent_) != modbus::kBroadcast;
  answered_ = false;
  sent_until_ = until;
}

void LineLease::heard(std::string_view bytes, TimePoint now) {
  keep_start(heard_, bytes);
  heard_at_ = now;
  answered_ = modbus_ && modbus::rtu::find_reply(sent_, heard_, false);
}

void LineLease::contend(TimePoint now) { yield_at_ = std::min(yield_at_, now + share()); }

bool LineLease::must_yield(TimePoint now) const {
  return yield_at_ != TimePoint::max() && (has_heard() || now >= yield_at_);
}

TimePoint LineLease::next_send(std::string_view bytes, bool message, TimePoint now) const {
  if (sent_.empty()) return now;
  if (answered_ || must_yield(now) || (message && modbus_)) return TimePoint::max();
  const Duration gap = modbus::rtu::is_frame(bytes) ? times_.gap : command_gap_;
  if (gap == Duration::zero()) return now;
  if (has_heard()) return heard_at_ + gap;
  return message || modbus_ ? sent_until_ + gap : now;
}

TimePoint LineLease::end() const {
  if (answered_) return heard_at_;
  // A late Modbus reply would pass for the next request's, so it is given as long again.
  const TimePoint timed_out = sent_until_ + (modbus_ ? 2 * timeout_ : timeout_);
  if (!has_heard()) return timed_out;
  TimePoint ended = std::max(sent_until_, heard_at_) + times_.pause;
  if (modbus_ && !modbus::rtu::is_frame(heard_)) ended = std::max(ended, timed_out);
  return std::min(ended, timed_out + share());
}

}  // namespace io2mqtt::serial

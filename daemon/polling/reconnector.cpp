#include "polling/reconnector.hpp"

#include <algorithm>

namespace io2mqtt::polling {
namespace {

/// Leaves time for one lost SYN to be sent again.
constexpr Millis kShortestDialTimeout = 2s;
constexpr Millis kLongestCloseWait = 200ms;
constexpr Millis kLongestWaitWithOffDue = 1s;
constexpr Millis kLongLivedPort = 10s;

}  // namespace

void Reconnector::configure(Millis timeout, Millis delay) {
  timeout_ = std::max(timeout, kShortestDialTimeout);
  delay_ = delay;
}

void Reconnector::notice_closing() {
  const uint64_t count = replies();
  if (count > replies_allowed_) replies_allowed_ = 0;
  if (client_.transport().is_open() || !std::exchange(was_open_, false)) return;
  const bool by_peer = client_.transport().closed_by_peer();
  if (by_peer) {
    const bool is_habit = count == std::exchange(last_closed_after_, count);
    replies_allowed_ = is_habit ? count : 0;
  }
  continues_ = is_one_shot() && count == 1;
  const TimePoint now = client_.now();
  const bool worked = count > 0 || (kind_ == LinkKind::serial && now - opened_at_ > kLongLivedPort);
  if (worked) waits_.reset();
  if (kind_ == LinkKind::dial_in && count > 0 && (by_peer || count == replies_allowed_)) next_call_by_ = now + timeout_;
  closed_at_ = now;
  ready_at_ = worked ? now : now + waits_.next();
}

void Reconnector::hurry(TimePoint off_due) {
  ready_at_ = std::min(ready_at(), std::max(off_due, closed_at_ + kLongestWaitWithOffDue));
}

TimePoint Reconnector::ready_at() {
  if (was_open_ && !client_.transport().is_open()) notice_closing();
  return ready_at_;
}

TimePoint Reconnector::next_call_by() {
  ready_at();
  return next_call_by_;
}

Expected<void> Reconnector::ensure_open(bool waits) {
  modbus::Transport& transport = client_.transport();
  if (transport.is_open() && delay_ == 0ms) return {};
  notice_closing();
  if (!transport.is_open()) {
    const bool is_called = kind_ == LinkKind::dial_in;
    if ((is_called && !can_reopen()) || client_.now() < ready_at_) return failure("the connection is closed");
    if (auto opened = transport.open(timeout_); !opened) {
      continues_ = false;
      closed_at_ = client_.now();
      ready_at_ = closed_at_ + waits_.next();
      failure_ = opened.error();
      return opened;
    }
    if (!is_called) note_opened();
  }
  if (waits) client_.exchanger().wait_until(ready_at_);
  return {};
}

void Reconnector::note_opened() {
  was_open_ = true;
  const bool is_late_call = kind_ == LinkKind::dial_in && !can_reopen();
  next_call_by_ = TimePoint::min();
  if (!std::exchange(continues_, false) || is_late_call) ++session_;
  replies_before_ = client_.exchanger().replies();
  opened_at_ = client_.now();
  ready_at_ = opened_at_ + delay_;
}

void Reconnector::end_if_used_up(bool writes) {
  if (replies_allowed_ == 0) return;
  notice_closing();
  if (replies_allowed_ == 0 || replies() < replies_allowed_) return;
  if (writes) {
    client_.transport().close();
  } else {
    client_.exchanger().listen_until(client_.now() + kLongestCloseWait);
  }
  notice_closing();
}

}  // namespace io2mqtt::polling

#include "polling/reconnector.hpp"

#include <algorithm>

namespace io2mqtt::polling {
namespace {

/// Leaves time for one lost SYN to be sent again.
constexpr Millis kShortestDialTimeout = 2s;
constexpr Millis kLongestCloseWait = 200ms;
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
  if (kind_ == LinkKind::dialled && client_.transport().closed_by_peer()) {
    replies_allowed_ = count == std::exchange(last_closed_after_, count) ? count : 0;
  }
  continues_ = is_one_shot() && count == 1;
  const TimePoint now = client_.now();
  const bool worked = count > 0 || (kind_ == LinkKind::serial && now - opened_at_ > kLongLivedPort);
  if (worked) waits_.reset();
  ready_at_ = worked ? now : now + waits_.next();
}

TimePoint Reconnector::ready_at() {
  if (was_open_ && !client_.transport().is_open()) notice_closing();
  return ready_at_;
}

Expected<void> Reconnector::ensure_open(bool waits) {
  modbus::Transport& transport = client_.transport();
  if (transport.is_open() && delay_ == 0ms) return {};
  notice_closing();
  if (!transport.is_open()) {
    if (kind_ == LinkKind::dial_in || client_.now() < ready_at_) return failure("the connection is closed");
    if (auto opened = transport.open(timeout_); !opened) {
      continues_ = false;
      ready_at_ = client_.now() + waits_.next();
      failure_ = opened.error();
      return opened;
    }
    note_opened();
  }
  if (waits) client_.exchanger().wait_until(ready_at_);
  return {};
}

void Reconnector::note_opened() {
  was_open_ = true;
  if (!std::exchange(continues_, false)) ++session_;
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

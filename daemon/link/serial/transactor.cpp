#include "link/serial/transactor.hpp"

#include <algorithm>

#include "link/serial/rtu.hpp"
#include "util/log.hpp"

namespace io2mqtt {
namespace {

/// For the units to carry out a broadcast, as the specification suggests.
constexpr Millis kTurnaround = 100ms;
constexpr size_t kMaxHeard = 4 * rtu::kMaxFrame;
constexpr Seconds kFirstPatience = 10s;
constexpr Seconds kLongestPatience = 320s;

}  // namespace

Transactor::Transactor(SerialPort& port, BusMonitor& monitor, std::function<void(std::string_view)> unasked)
    : port_(port), monitor_(monitor), unasked_(std::move(unasked)), patience_(kFirstPatience) {}

bool Transactor::await_gap(uint8_t unit) {
  const auto ready = [&] {
    const TimePoint busy = std::max(port_.sent_until(), port_.heard_at());
    return std::max({quiet_until_, overdue_until_.at(unit), busy + port_.times().gap});
  };
  const TimePoint limit =
      std::max(ready(), Clock::now()) + port_.config().timeout + port_.times().frame + port_.times().gap;
  while (port_.is_open() && ready() <= limit) {
    const std::string_view bytes = port_.receive(ready());
    overhear(bytes);
    if (bytes.empty() && Clock::now() >= ready()) return port_.is_open();
  }
  if (port_.is_open()) monitor_.count(&BusStatus::bad_frames);
  return false;
}

void Transactor::await_late_replies() {
  const TimePoint ready = clear_at();
  do {
    overhear(port_.receive(ready));
  } while (port_.is_open() && Clock::now() < ready);
}

Expected<std::string, WireError> Transactor::exchange(std::string_view request, Millis timeout) {
  port_.end_request();
  dropping_burst_ = false;
  if (const size_t sent = port_.send(request, false); sent < request.size()) {
    if (port_.is_open()) port_.fail(port_.config().device + " takes no more bytes; check the adapter");
    return failure(WireError{sent == 0 ? WireError::Kind::unsent : WireError::Kind::closed, EIO});
  }
  if (rtu::unit_of(request) != rtu::kBroadcast) return collect_reply(request, timeout);
  quiet_until_ = port_.sent_until() + std::max<Duration>(kTurnaround, port_.times().gap);
  return {};
}

Expected<std::string, WireError> Transactor::collect_reply(std::string_view request, Millis timeout) {
  const LineTimes& times = port_.times();
  const TimePoint begin_by = port_.sent_until() + timeout + times.character;
  const TimePoint end_by = begin_by + 2 * times.frame + 1s;
  std::string heard;
  TimePoint deadline = begin_by;
  TimePoint silent_at = TimePoint::max();
  while (heard.size() < kMaxHeard) {
    const TimePoint before = Clock::now();
    const std::string_view bytes = port_.receive(std::min(deadline, silent_at));
    if (!port_.is_open()) return failure(WireError{WireError::Kind::closed, EIO});
    // Only a look that began after a time shows that nothing had come by then.
    const bool silent = bytes.empty() && before >= silent_at;
    if (silent) silent_at = TimePoint::max();
    if (!bytes.empty()) {
      heard += bytes;
      silent_at = port_.heard_at() + times.pause;
      deadline = std::clamp(port_.heard_at() + std::max<Duration>(timeout, times.pause), begin_by, end_by);
    }
    if (const auto reply = rtu::find_reply(request, heard, silent)) {
      const auto start = static_cast<size_t>(reply->data() - heard.data());
      // Were this passed over as noise, the echo of the next write would be taken for its reply.
      if (start > 0 && heard.starts_with(request)) break;
      port_.end_request();
      quiet_until_ = port_.heard_at() + times.gap;
      std::string frame(*reply);
      overhear(heard.erase(start, frame.size()));
      return frame;
    }
    if ((bytes.empty() && before >= deadline) || before > end_by) break;
  }
  return failure(give_up(request, heard, timeout));
}

void Transactor::expect_late_reply(uint8_t unit, Millis timeout) {
  // RTU has no transaction id. Another unit's late reply is told by its address; this unit's only by waiting for it.
  const TimePoint now = Clock::now();
  quiet_until_ = now + std::max(port_.times().pause, port_.times().gap);
  overdue_until_.at(unit) = now + timeout;
  any_overdue_until_ = std::max(any_overdue_until_, now + timeout);
}

WireError Transactor::give_up(std::string_view request, std::string_view heard, Millis timeout) {
  port_.end_request();
  expect_late_reply(rtu::unit_of(request), timeout);
  if (heard.empty()) {
    monitor_.count(&BusStatus::timeouts);
    note_silence();
    return {WireError::Kind::timeout};
  }
  if (heard.starts_with(request) && !port_.config().echo) port_.doubt_echo();
  monitor_.count(&BusStatus::bad_frames);
  if (!is_late_reply(heard)) unasked_(heard);
  return {WireError::Kind::garbled};
}

bool Transactor::is_late_reply(std::string_view bytes) const {
  const size_t start = bytes.find_first_not_of('\0');
  return start != std::string_view::npos && Clock::now() < overdue_until_.at(rtu::byte_at(bytes, start));
}

void Transactor::overhear(std::string_view bytes) {
  if (bytes.empty()) return;
  const TimePoint now = Clock::now();
  if (!port_.in_burst() || now > any_overdue_until_ + port_.times().frame) dropping_burst_ = false;
  if (!dropping_burst_ && is_late_reply(bytes)) {
    dropping_burst_ = true;
    monitor_.count(&BusStatus::bad_frames);
  }
  if (!dropping_burst_) return unasked_(bytes);
  quiet_until_ = std::max(quiet_until_, now + port_.times().pause);
}

void Transactor::note_silence() {
  if (port_.heard_at() > silent_since_) {
    unanswered_ = 0;
    patience_ = kFirstPatience;
  }
  if (unanswered_++ == 0) silent_since_ = Clock::now();
  cure_deafness();
}

TimePoint Transactor::cure_deafness() {
  if (!port_.is_open() || unanswered_ < 3 || port_.heard_at() > silent_since_) return TimePoint::max();
  if (const TimePoint due = silent_since_ + patience_; Clock::now() < due) return due;
  log::write(patience_ == kFirstPatience ? log::Level::warning : log::Level::debug,
             fmt::format("bus {}: no unit has answered for {} s, so the port is opened again; if that does not help, "
                         "check the wiring, the line settings and the unit ids",
                         port_.bus(), patience_.count()));
  unanswered_ = 0;
  patience_ = std::min(patience_ * 2, kLongestPatience);
  port_.open();
  return TimePoint::max();
}

}  // namespace io2mqtt

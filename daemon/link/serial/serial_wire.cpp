#include "link/serial/serial_wire.hpp"

#include <sys/prctl.h>

#include <algorithm>
#include <cerrno>

#include "link/serial/rtu.hpp"

namespace io2mqtt {
namespace {

constexpr GuestId kNoGuest = 0;
constexpr Millis kModemLookPeriod = 100ms;

bool any_job(const GuestJob& /*job*/) { return true; }
bool is_control_job(const GuestJob& job) { return job.kind == GuestJob::Kind::control; }

}  // namespace

SerialWire::SerialWire(const std::string& bus, const PortConfig& config, std::function<void()> changed)
    : guests_([this](GuestId guest) { return send_from_here(guest); }),
      monitor_({.name = bus, .device = config.device, .line = line_text(config.line), .error = "not opened yet"},
               std::move(changed)),
      port_(bus, config, monitor_),
      transactor_(port_, monitor_, [this](std::string_view bytes) { guests_.tell_all(bytes); }),
      shown_(config.line) {}

Expected<void> SerialWire::open() {
  // The default of 50 µs would be added to every gap.
  prctl(PR_SET_TIMERSLACK, 1UL);
  if (!relay_) {
    auto relay = MasterRelay::create();
    if (!relay) {
      port_.fail(relay.error());
      return failure(relay.error());
    }
    relay_ = std::move(*relay);
  }
  return port_.open();
}

void SerialWire::close() {
  hold_.reset();
  if (port_.is_open()) port_.close("closed by the gateway");
}

WireResult SerialWire::read(Target target, Block block, std::span<uint16_t> words) {
  const auto ask = [&] {
    return call_module(target, TimePoint::max(), {WireError::Kind::garbled},
                       [&](Master& master, Target inner) { return master.read(inner, block, words); });
  };
  WireResult result = ask();
  // However long we waited, the first reply after a timeout may be the late one, and its values another block's.
  if (result && unanswered_.test(target.unit_id)) {
    unanswered_.reset(target.unit_id);
    transactor_.expect_late_reply(target.unit_id, target.timeout);
    result = ask();
  }
  return result;
}

WireResult SerialWire::write(Target target, Block block, std::span<const uint16_t> words, TimePoint deadline) {
  return call_module(target, deadline, {WireError::Kind::unsent, ETIME},
                     [&](Master& master, Target inner) { return master.write(inner, block, words); });
}

WireResult SerialWire::call_module(Target target, TimePoint deadline, WireError if_busy,
                                   const MasterRelay::Call& call) {
  const WireError closed{WireError::Kind::unsent, ENODEV};
  if (!is_open()) return failure(closed);
  bool replied = false;
  const auto carry = [&](std::string_view request) -> Expected<std::string, WireError> {
    if (!claim(target.unit_id) || Clock::now() > deadline) return failure(is_open() ? if_busy : closed);
    auto reply = transactor_.exchange(request, target.timeout);
    replied = reply.has_value();
    return reply;
  };
  const WireResult result = relay_->run(target.unit_id, call, carry);
  if (!result && result.error().kind == WireError::Kind::timeout) unanswered_.set(target.unit_id);
  if (replied && !result && result.error().kind == WireError::Kind::garbled) {
    // A sound frame that does not fit the request answers an earlier one.
    monitor_.count(&BusStatus::bad_frames);
    transactor_.expect_late_reply(target.unit_id, target.timeout);
  }
  return result;
}

bool SerialWire::claim(uint8_t unit) {
  finish_hold();
  use(control_for(kNoGuest));
  return transactor_.await_gap(unit);
}

bool SerialWire::serve_guests(bool polled) {
  report_modem_lines();
  // Where nothing is polled, a hold runs on in wait_until(), for as long as no other guest minds.
  if (hold_ && !polled) return false;
  finish_hold();
  const auto guest = guests_.next_turn();
  if (!guest) return false;
  if (auto job = guests_.take(*guest, any_job)) serve(*guest, std::move(*job));
  if (polled) finish_hold();
  return true;
}

void SerialWire::serve(GuestId guest, GuestJob job) {
  if (job.kind == GuestJob::Kind::request) {
    const std::string reply = forward(guest, job);
    guests_.finish(guest, [&] { job.answer(reply); });
  } else if (is_control_job(job)) {
    // A client that opens its port sets several things at once, and waits for them all.
    std::optional<GuestJob> next = std::move(job);
    for (int count = 1; next; ++count) {
      adjust_line(guest, *next);
      next = count < 16 ? guests_.take(guest, is_control_job) : std::nullopt;
    }
    guests_.end_turn(guest);
  } else {
    begin_hold(guest, std::move(job));
  }
}

std::string SerialWire::forward(GuestId guest, const GuestJob& request) {
  const std::string_view body = request.bytes;
  const auto refuse = [&](rtu::Refusal why) { return rtu::refuse(body, is_open() ? why : rtu::Refusal::no_path); };
  if (!guests_.still_wants(guest, request)) return refuse(rtu::Refusal::busy);
  if (!claim(rtu::unit_of(body))) return refuse(rtu::Refusal::no_reply);
  if (!guests_.still_wants(guest, request)) return refuse(rtu::Refusal::busy);

  const auto reply = transactor_.exchange(rtu::seal(body), port_.config().timeout);
  if (!reply) return refuse(rtu::Refusal::no_reply);
  return rtu::unit_of(body) == rtu::kBroadcast ? rtu::acknowledge(body) : std::string(rtu::body_of(*reply));
}

void SerialWire::adjust_line(GuestId guest, const GuestJob& job) {
  LineControl control = control_for(guest);
  job.adjust(control);
  use(control);
  // While the port is away the settings are kept for its return.
  if (is_open()) control = port_.control();
  guests_.set_control(guest, control);
  guests_.finish(guest, [&] { job.adjusted(control); });
}

void SerialWire::begin_hold(GuestId guest, GuestJob job) {
  transactor_.await_late_replies();
  use(control_for(guest));
  // On a line that never falls silent the bytes go all the same: it may be full duplex.
  if (needs_gap(job)) transactor_.await_gap(rtu::kBroadcast);
  if (!is_open()) return guests_.finish(guest);
  if (!guests_.still_wants(guest, job)) return guests_.turn_away(guest, job);
  take_hold(guest);
  send_held(std::move(job));
}

bool SerialWire::needs_gap(const GuestJob& job) const { return port_.config().gap > 0ms || rtu::is_frame(job.bytes); }

void SerialWire::take_hold(GuestId guest) {
  holder_ = guest;
  hold_.emplace(port_.config(), port_.times(), Clock::now());
}

void SerialWire::send_held(GuestJob job) {
  const bool stream = job.kind == GuestJob::Kind::stream;
  const size_t sent = port_.send(job.bytes, stream && Clock::now() < port_.sent_until());
  if (sent > 0) hold_->sent(std::string_view(job.bytes).substr(0, sent), port_.sent_until());
  if (sent == job.bytes.size()) return guests_.finish(holder_);
  job.bytes.erase(0, sent);
  if (sent > 0) job.kind = GuestJob::Kind::stream;
  guests_.put_back(holder_, std::move(job));
}

TimePoint SerialWire::advance_hold(bool contended) {
  const TimePoint now = Clock::now();
  if (contended) hold_->contend(now);
  TimePoint due = TimePoint::max();
  auto job = guests_.take(holder_, [&](const GuestJob& next) {
    if (!is_control_job(next)) {
      due = hold_->next_send(next.bytes, next.kind == GuestJob::Kind::message, now);
    } else if (!hold_->must_yield(now)) {
      due = port_.sent_until();
    }
    return is_open() && due <= now;
  });

  if (job && is_control_job(*job)) {
    adjust_line(holder_, *job);
    hold_->set_times(port_.times());
    return now;
  }
  if (job && job->kind == GuestJob::Kind::message && !guests_.still_wants(holder_, *job)) {
    guests_.turn_away(holder_, *job);
    return now;
  }
  if (job) {
    send_held(std::move(*job));
    if (is_open() && !port_.is_full()) return guests_.load(holder_).jobs > 0 ? now : hold_->end();
    due = TimePoint::max();
  }
  if (is_open() && now < hold_->end()) return std::min(due, hold_->end());

  if (hold_->is_answered()) port_.end_request();
  if (hold_->is_modbus() && !hold_->has_heard()) transactor_.note_silence();
  guests_.end_turn(holder_);
  hold_.reset();
  return now;
}

void SerialWire::finish_hold() {
  while (hold_) {
    const TimePoint next = advance_hold(true);
    if (hold_) listen(next);
  }
}

bool SerialWire::send_from_here(GuestId guest) {
  const std::unique_lock lock(asleep_mutex_, std::try_to_lock);
  if (!lock || !asleep_ || !is_open() || guests_.waiting(guest)) return false;
  const TimePoint now = Clock::now();
  const bool holding = hold_.has_value();
  if (holding ? holder_ != guest : now < transactor_.clear_at() || control_for(guest) != port_.control()) return false;
  auto job = guests_.take(guest, [&](const GuestJob& next) {
    if (next.kind != GuestJob::Kind::stream) return false;
    return holding ? hold_->next_send(next.bytes, false, now) <= now : !needs_gap(next) && !port_.config().echo;
  });
  if (!job) return false;
  if (!holding) take_hold(guest);
  send_held(std::move(*job));
  // A hold that was known can only have got longer, and the link's thread will see that when it wakes.
  return holding && is_open() && guests_.load(guest).jobs == 0;
}

void SerialWire::wait_until(TimePoint time) {
  std::unique_lock lock(asleep_mutex_);
  const bool was_open = is_open();
  do {
    TimePoint next = TimePoint::max();
    if (hold_) next = advance_hold(guests_.waiting(holder_));
    if (!hold_) {
      if (guests_.waiting()) return;
      next = transactor_.cure_deafness();
      use(resting_control());
    }
    next = std::min({time, next, report_modem_lines()});
    if (woken_.exchange(false) || is_open() != was_open) return;
    asleep_ = true;
    listen(next, &lock);
    asleep_ = false;
  } while (Clock::now() < time);
}

void SerialWire::wake() {
  woken_ = true;
  guests_.ring();
}

void SerialWire::listen(TimePoint time, std::unique_lock<std::mutex>* lock) {
  const std::string_view bytes = port_.receive(time, guests_.bell(), lock);
  if (bytes.empty()) return;
  if (!hold_) return transactor_.overhear(bytes);
  hold_->heard(bytes, port_.heard_at());
  if (hold_->is_modbus()) return guests_.tell(holder_, bytes, hold_->is_answered());
  guests_.tell_all(bytes);
}

LineControl SerialWire::resting_control() {
  const LineControl control = guests_.latest_control().value_or(LineControl{port_.config().line});
  if (std::exchange(shown_, control.settings) != control.settings) monitor_.set_line(line_text(shown_));
  return control;
}

LineControl SerialWire::control_for(GuestId guest) {
  if (const auto own = guests_.control_of(guest)) return *own;
  // Many devices restart when DTR drops, so it must not move with every poll.
  const LineControl latest = resting_control();
  return {port_.config().line, latest.dtr, latest.rts};
}

void SerialWire::use(const LineControl& control) {
  if (control == port_.control()) return;
  // The bell is left alone, since the caller may already have looked at what it would announce.
  while (is_open() && Clock::now() < port_.sent_until()) transactor_.overhear(port_.receive(port_.sent_until()));
  port_.set_control(control);
}

TimePoint SerialWire::report_modem_lines() {
  if (!guests_.modem_is_watched()) return TimePoint::max();
  if (const TimePoint now = Clock::now(); now >= next_modem_look_) {
    guests_.tell_modem(port_.modem_lines());
    next_modem_look_ = now + kModemLookPeriod;
  }
  return next_modem_look_;
}

}  // namespace io2mqtt

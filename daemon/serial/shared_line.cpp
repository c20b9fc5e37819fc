#include "serial/shared_line.hpp"

#include <sys/eventfd.h>

#include <algorithm>
#include <system_error>

#include "modbus/rtu.hpp"

namespace io2mqtt::serial {
namespace {

constexpr ClientId kNoClient = 0;
constexpr Millis kModemLookPeriod = 100ms;

bool is_forward(const ClientJob& job) { return job.kind == ClientJob::Kind::forward; }

}  // namespace

SharedLine::SharedLine(std::shared_ptr<BusState> bus, Handlers handlers)
    : bus_(std::move(bus)),
      queue_(bus_->queue),
      handlers_(std::move(handlers)),
      bell_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)),
      port_(bus_->name, bus_->config, bus_->monitor),
      transport_(port_, bus_->monitor, bell_.get(),
                 {.take_line =
                      [this] {
                        finish_lease();
                        last_asker_ = kNoClient;
                        return control_for(kNoClient);
                      },
                  .unasked = [this](std::string_view bytes) { queue_.tell(bytes); },
                  .waited =
                      [this] {
                        if (!woken_.exchange(false) && !transport_.take_alarm()) return;
                        handled_wake_ = true;
                        handlers_.woken();
                      },
                  .late = [this](std::string_view bytes) { take_late_reply(bytes); }}),
      modbus_(transport_, modbus::libmodbus_codec(), 1) {
  if (!bell_) throw std::system_error(errno, std::generic_category(), "cannot set up a bus");
  queue_.set_listener([this](ClientId) { eventfd_write(bell_.get(), 1); });
}

bool SharedLine::serve_clients() {
  report_modem_lines();
  // Where nothing is polled, a lease runs on in wait_until(), for as long as no other client minds.
  if (lease_ && !handlers_.is_polled()) return false;
  finish_lease();
  const auto client = queue_.next_turn();
  if (!client) return false;
  if (const auto request = queue_.take(*client, is_forward)) {
    forward(*client, *request);
  } else {
    lease_.emplace(*client, port_.config(), port_.times(), Clock::now());
    if (handlers_.is_polled()) finish_lease();
  }
  return true;
}

void SharedLine::forward(ClientId client, const ClientJob& request) {
  const uint8_t unit = modbus::unit_of(request.bytes);
  modbus::Target target = handlers_.target_of(unit).value_or(modbus::Target{unit, port_.config().framing});
  target.timeout = port_.config().timeout;
  const TimePoint last_sent = modbus_.exchanger().sent_at();
  request.answer(modbus_.forward(target, request.bytes, [&] { return queue_.still_wants(client, request); }));
  const bool was_sent = modbus_.exchanger().sent_at() != last_sent;
  if (!was_sent) bus_->monitor.count(&BusStatus::dropped_tx_bytes, request.bytes.size());
  queue_.finish(client);
}

void SharedLine::adjust_line(ClientId client, const ClientJob& job) {
  LineControl control = control_for(client);
  job.adjust(control);
  transport_.use(control);
  // While the port is away the settings are kept for its return.
  if (port_.is_open()) control = port_.control();
  queue_.set_control(client, control);
  job.adjusted(control);
  queue_.finish(client);
}

TimePoint SharedLine::advance_lease(bool contended) {
  const ClientId holder = lease_->holder();
  // The client could not tell the late reply to another's request from its own, so its first bytes wait.
  const TimePoint rested_at = modbus_.exchanger().all_ready_at();
  if (!lease_->has_sent() && Clock::now() >= rested_at) transport_.use(control_for(holder));
  const TimePoint now = Clock::now();
  if (contended) lease_->contend(now);
  TimePoint due = TimePoint::max();
  auto job = queue_.take(holder, [&](const ClientJob& next) {
    if (!is_forward(next)) due = port_.is_open() ? lease_->next_send(next, rested_at, transport_.free_at(), now) : now;
    return due <= now;
  });
  if (job) {
    job->is_raw() ? send_leased(std::move(*job)) : adjust_line(holder, *job);
    due = port_.is_full() ? TimePoint::max() : now;
  }
  if (port_.is_open() && (due <= now || (due != TimePoint::max() && !lease_->has_sent()))) return due;
  if (port_.is_open() && now < lease_->end()) return std::min(due, lease_->end());

  if (lease_->is_answered()) port_.end_request();
  if (lease_->has_asked() && !lease_->has_heard()) transport_.note_silence();
  queue_.end_turn(holder);
  lease_.reset();
  return now;
}

void SharedLine::send_leased(ClientJob job) {
  const ClientId holder = lease_->holder();
  const bool continues = job.kind == ClientJob::Kind::stream && Clock::now() < port_.sent_until();
  const size_t sent = port_.send(job.bytes, continues, job.guess);
  job.bytes.erase(0, sent);
  if (!port_.is_open()) {
    bus_->monitor.count(&BusStatus::dropped_tx_bytes, job.bytes.size());
    return queue_.finish(holder);
  }
  // A port that is full must be waited for, so that counts as sending too.
  lease_->sent(job.bytes.empty() ? job.guess : Guess{}, job.since, Clock::now(),
               std::max(port_.sent_until(), Clock::now()));
  if (sent > 0) job.kind = ClientJob::Kind::stream;
  if (!job.bytes.empty()) return queue_.finish(holder, std::move(job));
  queue_.finish(holder);
  if (!lease_->has_asked()) return;
  last_asker_ = holder;
  modbus_.exchanger().note_foreign_request(modbus::rtu::body_of(job.guess.frame), port_.config().timeout);
}

void SharedLine::finish_lease() {
  while (lease_) {
    const TimePoint next = advance_lease(true);
    if (lease_) listen(next);
  }
}

void SharedLine::wait_until(TimePoint time) {
  const bool was_open = port_.is_open();
  do {
    TimePoint next = TimePoint::max();
    if (lease_) next = advance_lease(queue_.waiting(lease_->holder()));
    if (!lease_) {
      if (queue_.waiting()) return;
      next = transport_.reopen_if_silent();
      transport_.use(resting_control());
    }
    next = std::min({time, next, report_modem_lines()});
    if (woken_.exchange(false) || std::exchange(handled_wake_, false) || port_.is_open() != was_open) return;
    listen(next);
  } while (Clock::now() < time);
}

void SharedLine::wake() {
  woken_ = true;
  eventfd_write(bell_.get(), 1);
}

void SharedLine::listen(TimePoint time) {
  const std::string_view bytes = transport_.receive(time);
  if (bytes.empty()) return;
  if (!lease_ || !lease_->has_sent()) return modbus_.exchanger().overhear(bytes);
  lease_->heard(bytes, Clock::now());
  modbus_.exchanger().note_reply_bytes(bytes);
  queue_.tell(bytes, lease_->has_asked() ? std::optional(lease_->holder()) : std::nullopt);
}

/// Where one transparent client alone asks, the reply is its own, and nobody can be misled by it.
void SharedLine::take_late_reply(std::string_view bytes) {
  const bool is_alone = last_asker_ != kNoClient && !handlers_.is_polled() && !queue_.has_other_asker(last_asker_);
  is_alone ? queue_.tell(bytes) : bus_->monitor.count(&BusStatus::dropped_rx_bytes, bytes.size());
}

LineControl SharedLine::resting_control() {
  const LineControl control = queue_.control_of(std::nullopt).value_or(LineControl{port_.config().line});
  bus_->monitor.set(&BusStatus::line, line_text(control.settings));
  return control;
}

LineControl SharedLine::control_for(ClientId client) {
  if (const auto own = queue_.control_of(client)) return *own;
  // Many devices restart when DTR drops, so it must not move with every poll.
  const LineControl latest = resting_control();
  return {port_.config().line, latest.dtr, latest.rts};
}

TimePoint SharedLine::report_modem_lines() {
  if (const TimePoint now = Clock::now(); now >= next_modem_look_) {
    if (!queue_.is_modem_watched()) return TimePoint::max();
    queue_.tell_modem(port_.modem_lines());
    next_modem_look_ = now + kModemLookPeriod;
  }
  return next_modem_look_;
}

}  // namespace io2mqtt::serial

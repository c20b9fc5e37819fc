#include "serial/shared_line.hpp"

#include <sys/eventfd.h>

#include <algorithm>
#include <system_error>

#include "modbus/rtu.hpp"

namespace io2mqtt::serial {
namespace {

constexpr ClientId kNoClient = 0;
constexpr Millis kModemLookPeriod = 100ms;

bool any_job(const ClientJob& /*job*/) { return true; }
bool is_control_job(const ClientJob& job) { return job.kind == ClientJob::Kind::control; }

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
                        return control_for(kNoClient);
                      },
                  .unasked = [this](std::string_view bytes) { queue_.tell_all(bytes); },
                  .waited =
                      [this] {
                        if (!woken_.exchange(false) && !transport_.take_alarm()) return;
                        handled_wake_ = true;
                        handlers_.woken();
                      }}),
      modbus_(transport_, modbus::libmodbus_codec(), 1),
      shown_(bus_->config.line) {
  if (!bell_) throw std::system_error(errno, std::generic_category(), "cannot set up a bus");
  queue_.set_listener([this](ClientId client, bool streams) {
    if (!streams || !send_from_loop(client)) ring();
  });
}

SharedLine::~SharedLine() { queue_.set_listener(nullptr); }

void SharedLine::close() {
  lease_.reset();
  transport_.close();
}

bool SharedLine::serve_clients(bool polled) {
  report_modem_lines();
  // Where nothing is polled, a lease runs on in wait_until(), for as long as no other client minds.
  if (lease_ && !polled) return false;
  finish_lease();
  const auto client = queue_.next_turn();
  if (!client) return false;
  if (auto job = queue_.take(*client, any_job)) serve(*client, std::move(*job));
  if (polled) finish_lease();
  return true;
}

void SharedLine::serve(ClientId client, ClientJob job) {
  if (job.kind == ClientJob::Kind::request) {
    const std::string reply = forward(client, job);
    queue_.finish(client, [&] { job.answer(reply); });
  } else if (is_control_job(job)) {
    // A client that opens its port sets several things at once, and waits for them all.
    std::optional<ClientJob> next = std::move(job);
    for (int count = 1; next; ++count) {
      adjust_line(client, *next);
      next = count < 16 ? queue_.take(client, is_control_job) : std::nullopt;
    }
    queue_.end_turn(client);
  } else {
    begin_lease(client, std::move(job));
  }
}

std::string SharedLine::forward(ClientId client, const ClientJob& request) {
  const uint8_t unit = modbus::unit_of(request.bytes);
  modbus::Target target = handlers_.target_of(unit).value_or(modbus::Target{unit, port_.config().framing});
  target.timeout = port_.config().timeout;
  return modbus_.forward(target, request.bytes, [&] { return queue_.still_wants(client, request); });
}

void SharedLine::adjust_line(ClientId client, const ClientJob& job) {
  LineControl control = control_for(client);
  job.adjust(control);
  transport_.use(control);
  // While the port is away the settings are kept for its return.
  if (port_.is_open()) control = port_.control();
  queue_.set_control(client, control);
  queue_.finish(client, [&] { job.adjusted(control); });
}

void SharedLine::begin_lease(ClientId client, ClientJob job) {
  // The client could not tell a late reply from its own.
  do {
    listen(modbus_.exchanger().all_ready_at());
  } while (port_.is_open() && Clock::now() < modbus_.exchanger().all_ready_at());
  transport_.use(control_for(client));
  // On a line that never falls silent the bytes go all the same, since it may be full duplex.
  const TimePoint limit = std::max(Clock::now(), transport_.free_at()) + port_.config().timeout + port_.times().frame;
  while (needs_gap(job) && port_.is_open() && Clock::now() < std::min(transport_.free_at(), limit)) {
    listen(std::min(transport_.free_at(), limit));
  }
  if (!port_.is_open()) return queue_.finish(client);
  if (!queue_.still_wants(client, job)) return queue_.turn_away(client, job);
  take_lease(client);
  send_leased(std::move(job));
}

bool SharedLine::needs_gap(const ClientJob& job) const {
  return port_.config().gap > 0ms || modbus::rtu::is_frame(job.bytes);
}

void SharedLine::take_lease(ClientId client) {
  holder_ = client;
  lease_.emplace(port_.config(), port_.times(), Clock::now());
}

void SharedLine::send_leased(ClientJob job) {
  const bool stream = job.kind == ClientJob::Kind::stream;
  const size_t sent = port_.send(job.bytes, stream && Clock::now() < port_.sent_until());
  if (sent > 0) lease_->sent(std::string_view(job.bytes).substr(0, sent), port_.sent_until());
  if (sent > 0 && lease_->is_modbus()) {
    modbus_.exchanger().note_foreign_request({.framing = Framing::rtu, .timeout = port_.config().timeout},
                                             modbus::rtu::body_of(lease_->request()));
  }
  if (sent == job.bytes.size()) return queue_.finish(holder_);
  job.bytes.erase(0, sent);
  if (sent > 0) job.kind = ClientJob::Kind::stream;
  queue_.put_back(holder_, std::move(job));
}

TimePoint SharedLine::advance_lease(bool contended) {
  const TimePoint now = Clock::now();
  if (contended) lease_->contend(now);
  TimePoint due = TimePoint::max();
  auto job = queue_.take(holder_, [&](const ClientJob& next) {
    if (!is_control_job(next)) {
      due = lease_->next_send(next.bytes, next.kind == ClientJob::Kind::message, now);
    } else if (!lease_->must_yield(now)) {
      due = port_.sent_until();
    }
    return port_.is_open() && due <= now;
  });

  if (job && is_control_job(*job)) {
    adjust_line(holder_, *job);
    lease_->set_times(port_.times());
    return now;
  }
  if (job && job->kind == ClientJob::Kind::message && !queue_.still_wants(holder_, *job)) {
    queue_.turn_away(holder_, *job);
    return now;
  }
  if (job) {
    send_leased(std::move(*job));
    if (port_.is_open() && !port_.is_full()) return queue_.load(holder_).jobs > 0 ? now : lease_->end();
    due = TimePoint::max();
  }
  if (port_.is_open() && now < lease_->end()) return std::min(due, lease_->end());

  if (lease_->is_answered()) port_.end_request();
  if (lease_->is_modbus() && !lease_->has_heard()) transport_.note_silence();
  queue_.end_turn(holder_);
  lease_.reset();
  return now;
}

void SharedLine::finish_lease() {
  while (lease_) {
    const TimePoint next = advance_lease(true);
    if (lease_) listen(next);
  }
}

bool SharedLine::send_from_loop(ClientId client) {
  const std::unique_lock lock(asleep_mutex_, std::try_to_lock);
  if (!lock || !asleep_ || !port_.is_open() || queue_.waiting(client)) return false;
  const TimePoint now = Clock::now();
  const bool holding = lease_.has_value();
  if (holding ? holder_ != client : now < modbus_.exchanger().all_ready_at() || control_for(client) != port_.control())
    return false;
  auto job = queue_.take(client, [&](const ClientJob& next) {
    if (next.kind != ClientJob::Kind::stream) return false;
    return holding ? lease_->next_send(next.bytes, false, now) <= now : !needs_gap(next) && !port_.config().echo;
  });
  if (!job) return false;
  if (!holding) take_lease(client);
  send_leased(std::move(*job));
  // A lease that was known can only have got longer, and the port's thread will see that when it wakes.
  return holding && port_.is_open() && queue_.load(client).jobs == 0;
}

void SharedLine::wait_until(TimePoint time) {
  std::unique_lock lock(asleep_mutex_);
  const bool was_open = port_.is_open();
  do {
    TimePoint next = TimePoint::max();
    if (lease_) next = advance_lease(queue_.waiting(holder_));
    if (!lease_) {
      if (queue_.waiting()) return;
      next = transport_.reopen_if_silent();
      transport_.use(resting_control());
    }
    next = std::min({time, next, report_modem_lines()});
    if (woken_.exchange(false) || std::exchange(handled_wake_, false) || port_.is_open() != was_open) return;
    asleep_ = true;
    listen(next, &lock);
    asleep_ = false;
  } while (Clock::now() < time);
}

void SharedLine::wake() {
  woken_ = true;
  ring();
}

void SharedLine::ring() { eventfd_write(bell_.get(), 1); }

void SharedLine::listen(TimePoint time, std::unique_lock<std::mutex>* lock) {
  const std::string_view bytes = transport_.receive_unlocked(time, lock);
  if (bytes.empty()) return;
  if (!lease_) return modbus_.exchanger().overhear(bytes);
  lease_->heard(bytes, port_.heard_at());
  modbus_.exchanger().note_reply_bytes(bytes);
  if (lease_->is_modbus()) return queue_.tell(holder_, bytes, lease_->is_answered());
  queue_.tell_all(bytes);
}

LineControl SharedLine::resting_control() {
  const LineControl control = queue_.latest_control().value_or(LineControl{port_.config().line});
  if (std::exchange(shown_, control.settings) != control.settings) bus_->monitor.set_line(line_text(shown_));
  return control;
}

LineControl SharedLine::control_for(ClientId client) {
  if (const auto own = queue_.control_of(client)) return *own;
  // Many devices restart when DTR drops, so it must not move with every poll.
  const LineControl latest = resting_control();
  return {port_.config().line, latest.dtr, latest.rts};
}

TimePoint SharedLine::report_modem_lines() {
  if (!queue_.modem_is_watched()) return TimePoint::max();
  if (const TimePoint now = Clock::now(); now >= next_modem_look_) {
    queue_.tell_modem(port_.modem_lines());
    next_modem_look_ = now + kModemLookPeriod;
  }
  return next_modem_look_;
}

}  // namespace io2mqtt::serial

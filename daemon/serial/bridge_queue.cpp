#include "serial/bridge_queue.hpp"

#include <algorithm>

namespace io2mqtt::serial {
namespace {

/// A client that has closed looks the same as one that only stopped sending, as netcat does, and awaits its answer.
/// Modbus frames this fresh are still sent; older ones may have been given up.
constexpr Millis kWaitAfterClose = 250ms;
/// By weight_of(), if it comes a few bytes at a time.
constexpr size_t kLongestFrameInPieces = 2048;

size_t weight_of(const ClientJob& job) { return job.is_modbus() ? 0 : std::max<size_t>(job.bytes.size(), 32); }

}  // namespace

bool BridgeQueue::Client::is_late(const ClientJob& job) const {
  if (job.kind == ClientJob::Kind::control) return false;
  // A Modbus client resets in order to give up. Any close is a reset for one that has left the line's bytes unread.
  if (was_reset && job.kind == ClientJob::Kind::forward) return true;
  // A stream is not late for having waited behind itself.
  const TimePoint since = job.is_whole() ? job.since : std::max(job.since, had_line_until);
  const Duration longest = is_closed && job.is_modbus() ? kWaitAfterClose : kLongestWait;
  return job.since < withdrew_at || since < Clock::now() - longest;
}

void BridgeQueue::Client::report_if_idle() {
  if (idle && !is_busy && jobs.empty()) std::exchange(idle, nullptr)();
}

template <class Self, class Work>
auto BridgeQueue::with(Self& self, ClientId client, Work work) {
  const std::lock_guard lock(self.mutex_);
  const auto found = self.clients_.find(client);
  return found != self.clients_.end() ? work(found->second) : decltype(work(found->second))();
}

template <class Predicate>
void BridgeQueue::drop_if(Client& client, Predicate predicate) {
  std::erase_if(client.jobs, [&](const ClientJob& job) {
    if (job.kind == ClientJob::Kind::control || !predicate(job)) return false;
    client.bytes -= weight_of(job);
    monitor_.count(&BusStatus::dropped_tx_bytes, job.bytes.size());
    return true;
  });
  client.report_if_idle();
}

ClientId BridgeQueue::join(Handlers handlers) {
  const std::lock_guard lock(mutex_);
  clients_[++last_admitted_] = {std::move(handlers)};
  return last_admitted_;
}

void BridgeQueue::note_closed(ClientId client, bool was_reset) {
  with(*this, client, [&](Client& found) { std::tie(found.is_closed, found.was_reset) = std::pair(true, was_reset); });
}

void BridgeQueue::leave(ClientId client) {
  withdraw(client);
  with(*this, client, [&](Client&) { clients_.erase(client); });
  if (listener_) listener_(client);
}

void BridgeQueue::push(ClientId client, ClientJob job) {
  with(*this, client, [&](Client& found) {
    // In the midst of a long stream a good CRC is chance, and dropping those bytes as a late frame would leave a hole.
    if (job.kind == ClientJob::Kind::stream && found.bytes > kLongestFrameInPieces) job.guess = {};
    // The pieces of a frame that still wait become one job, which is sent or dropped as a whole.
    const auto is_piece = [](const ClientJob& one) { return one.is_raw() && !one.is_modbus(); };
    for (auto& jobs = found.jobs; job.is_rest_of_frame() && !jobs.empty() && is_piece(jobs.back()); jobs.pop_back()) {
      found.bytes -= weight_of(jobs.back());
      job.bytes.insert(0, jobs.back().bytes);
      job.since = jobs.back().since;
    }
    found.has_asked = found.has_asked || job.kind == ClientJob::Kind::forward || job.guess.role == Guess::Role::request;
    found.bytes += weight_of(job);
    found.jobs.push_back(std::move(job));
  });
  if (listener_) listener_(client);
}

BridgeQueue::Load BridgeQueue::load(ClientId client) const {
  return with(*this, client, [](const Client& found) { return Load{found.jobs.size(), found.bytes}; });
}

void BridgeQueue::withdraw(ClientId client) {
  with(*this, client, [&](Client& found) {
    found.withdrew_at = Clock::now();
    drop_if(found, [](const ClientJob&) { return true; });
  });
}

void BridgeQueue::when_idle(ClientId client, std::function<void()> idle) {
  with(*this, client, [&](Client& found) {
    found.idle = std::move(idle);
    found.report_if_idle();
  });
}

bool BridgeQueue::waiting(ClientId except) const {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(clients_,
                             [&](const auto& one) { return one.first != except && !one.second.jobs.empty(); });
}

bool BridgeQueue::has_other_asker(ClientId client) const {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(clients_, [&](const auto& one) { return one.first != client && one.second.has_asked; });
}

std::optional<ClientId> BridgeQueue::next_turn() {
  const std::lock_guard lock(mutex_);
  const auto has_job = [](const auto& entry) { return !entry.second.jobs.empty(); };
  auto next = std::find_if(clients_.upper_bound(last_served_), clients_.end(), has_job);
  if (next == clients_.end()) next = std::ranges::find_if(clients_, has_job);
  if (next == clients_.end()) return std::nullopt;
  return last_served_ = next->first;
}

void BridgeQueue::end_turn(ClientId client) {
  with(*this, client, [](Client& found) { found.had_line_until = std::min(found.had_line_until, Clock::now()); });
}

std::optional<ClientJob> BridgeQueue::take(ClientId client, const std::function<bool(const ClientJob&)>& ready) {
  return with(*this, client, [&](Client& found) -> std::optional<ClientJob> {
    // A forwarded request that is late is given out all the same, to be answered with an exception.
    while (!found.jobs.empty() && found.jobs.front().is_raw() && found.is_late(found.jobs.front())) {
      const bool leaves_hole = !found.jobs.front().is_whole();
      found.handlers.too_late(leaves_hole);
      drop_if(found, [&](const ClientJob& job) { return leaves_hole || (job.is_whole() && found.is_late(job)); });
    }
    if (found.is_busy || found.jobs.empty() || !ready(found.jobs.front())) return std::nullopt;
    ClientJob job = std::move(found.jobs.front());
    found.jobs.pop_front();
    found.bytes -= weight_of(job);
    found.is_busy = true;
    if (job.is_raw()) found.had_line_until = TimePoint::max();
    return job;
  });
}

void BridgeQueue::finish(ClientId client, std::optional<ClientJob> rest) {
  with(*this, client, [&](Client& found) {
    found.is_busy = false;
    if (rest && rest->since < found.withdrew_at) {
      monitor_.count(&BusStatus::dropped_tx_bytes, rest->bytes.size());
      rest.reset();
    }
    if (!rest) return found.report_if_idle();
    found.bytes += weight_of(*rest);
    found.jobs.push_front(std::move(*rest));
  });
}

bool BridgeQueue::still_wants(ClientId client, const ClientJob& job) const {
  return with(*this, client, [&](const Client& found) { return !found.is_late(job); });
}

void BridgeQueue::tell(std::string_view bytes, std::optional<ClientId> client) const {
  const std::lock_guard lock(mutex_);
  bool is_heard = false;
  for (const auto& [id, one] : clients_) {
    if (!one.handlers.heard || client.value_or(id) != id) continue;
    one.handlers.heard(std::string(bytes));
    is_heard = true;
  }
  if (!is_heard) monitor_.count(&BusStatus::dropped_rx_bytes, bytes.size());
}

bool BridgeQueue::is_modem_watched() const {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(clients_, [](const auto& one) { return one.second.handlers.modem != nullptr; });
}

void BridgeQueue::tell_modem(ModemLines lines) const {
  const std::lock_guard lock(mutex_);
  for (const auto& [id, one] : clients_) {
    if (one.handlers.modem) one.handlers.modem(lines);
  }
}

void BridgeQueue::set_control(ClientId client, const LineControl& control) {
  with(*this, client, [&](Client& found) {
    found.control = control;
    found.control_set = Clock::now();
  });
}

std::optional<LineControl> BridgeQueue::control_of(std::optional<ClientId> client) const {
  if (client) return with(*this, *client, [](const Client& found) { return found.control; });
  const std::lock_guard lock(mutex_);
  const auto latest = std::ranges::max_element(clients_, {}, [](const auto& one) { return one.second.control_set; });
  return latest == clients_.end() ? std::nullopt : latest->second.control;
}

}  // namespace io2mqtt::serial

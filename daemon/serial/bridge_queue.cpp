#include "serial/bridge_queue.hpp"

#include <algorithm>

namespace io2mqtt::serial {

void BridgeQueue::Client::drop(ClientJob::Kind kind) {
  std::erase_if(jobs, [kind](const ClientJob& job) { return job.kind == kind; });
  bytes = 0;
  for (const ClientJob& job : jobs) bytes += job.bytes.size();
}

void BridgeQueue::Client::report_if_idle() {
  if (idle && !busy && jobs.empty()) std::exchange(idle, nullptr)();
}

template <class Self, class Work>
void BridgeQueue::with(Self& self, ClientId client, Work work) {
  const std::lock_guard lock(self.mutex_);
  if (const auto found = self.clients_.find(client); found != self.clients_.end()) work(found->second);
}

void BridgeQueue::set_listener(Listener listener) { listener_ = std::move(listener); }

ClientId BridgeQueue::join(Handlers handlers) {
  const std::lock_guard lock(mutex_);
  clients_[++last_admitted_].handlers = std::move(handlers);
  return last_admitted_;
}

void BridgeQueue::leave(ClientId client) {
  {
    const std::lock_guard lock(mutex_);
    clients_.erase(client);
  }
  notify(client, false);
}

void BridgeQueue::set_name(ClientId client, std::string name) {
  with(*this, client, [&](Client& found) { found.name = std::move(name); });
}

std::string BridgeQueue::name_of(ClientId client) const {
  std::string name;
  with(*this, client, [&](const Client& found) { name = found.name; });
  return name;
}

void BridgeQueue::push(ClientId client, ClientJob job) {
  const bool stream = job.kind == ClientJob::Kind::stream;
  with(*this, client, [&](Client& found) {
    found.bytes += job.bytes.size();
    found.jobs.push_back(std::move(job));
  });
  notify(client, stream);
}

BridgeQueue::Load BridgeQueue::load(ClientId client) const {
  Load load;
  with(*this, client, [&](const Client& found) { load = {found.jobs.size(), found.bytes}; });
  return load;
}

void BridgeQueue::drop_jobs(ClientId client, ClientJob::Kind kind) {
  with(*this, client, [&](Client& found) {
    found.drop(kind);
    found.report_if_idle();
  });
}

void BridgeQueue::shorten_wait(ClientId client, Duration longest) {
  with(*this, client, [&](Client& found) { found.longest_wait = longest; });
}

void BridgeQueue::when_idle(ClientId client, std::function<void()> idle) {
  with(*this, client, [&](Client& found) {
    found.idle = std::move(idle);
    found.report_if_idle();
  });
}

void BridgeQueue::watch_modem(ClientId client, std::function<void(ModemLines)> changed) {
  with(*this, client, [&](Client& found) {
    found.modem_changed = std::move(changed);
    found.modem_told.reset();
  });
  notify(client, false);
}

void BridgeQueue::notify(ClientId client, bool streams) const {
  if (listener_) listener_(client, streams);
}

bool BridgeQueue::waiting(ClientId except) const {
  const std::lock_guard lock(mutex_);
  return std::any_of(clients_.begin(), clients_.end(),
                     [except](const auto& entry) { return entry.first != except && !entry.second.jobs.empty(); });
}

std::optional<ClientId> BridgeQueue::next_turn() {
  const std::lock_guard lock(mutex_);
  const auto has_job = [](const auto& entry) { return !entry.second.jobs.empty(); };
  auto next = std::find_if(clients_.upper_bound(last_served_), clients_.end(), has_job);
  if (next == clients_.end()) next = std::find_if(clients_.begin(), clients_.end(), has_job);
  if (next == clients_.end()) return std::nullopt;
  last_served_ = next->first;
  return last_served_;
}

void BridgeQueue::end_turn(ClientId client) {
  with(*this, client, [](Client& found) { found.last_turn = Clock::now(); });
}

std::optional<ClientJob> BridgeQueue::take(ClientId client, const std::function<bool(const ClientJob&)>& ready) {
  std::optional<ClientJob> job;
  with(*this, client, [&](Client& found) {
    if (found.busy || found.jobs.empty() || !ready(found.jobs.front())) return;
    job = std::move(found.jobs.front());
    found.jobs.pop_front();
    found.bytes -= job->bytes.size();
    found.busy = true;
  });
  return job;
}

void BridgeQueue::put_back(ClientId client, ClientJob job) {
  with(*this, client, [&](Client& found) {
    found.busy = false;
    found.bytes += job.bytes.size();
    found.jobs.push_front(std::move(job));
  });
}

void BridgeQueue::finish(ClientId client, const std::function<void()>& report) {
  with(*this, client, [&](Client& found) {
    if (report) report();
    found.busy = false;
    found.report_if_idle();
  });
}

bool BridgeQueue::still_wants(ClientId client, const ClientJob& job) const {
  bool wanted = false;
  with(*this, client, [&](const Client& found) {
    // A stream is not late for having waited behind itself.
    const TimePoint since = job.kind == ClientJob::Kind::stream ? std::max(job.since, found.last_turn) : job.since;
    wanted = Clock::now() - since <= found.longest_wait;
  });
  return wanted;
}

void BridgeQueue::turn_away(ClientId client, const ClientJob& job) {
  with(*this, client, [&](Client& found) {
    if (job.kind == ClientJob::Kind::stream) found.drop(job.kind);
    if (found.handlers.too_late) found.handlers.too_late();
  });
  finish(client);
}

void BridgeQueue::tell(ClientId client, std::string_view bytes, bool complete) {
  with(*this, client, [&](Client& found) {
    if (found.handlers.heard) found.handlers.heard(bytes, complete);
  });
}

void BridgeQueue::tell_all(std::string_view bytes) {
  const std::lock_guard lock(mutex_);
  for (auto& [id, client] : clients_) {
    if (client.handlers.heard) client.handlers.heard(bytes, false);
  }
}

bool BridgeQueue::modem_is_watched() const {
  const std::lock_guard lock(mutex_);
  return std::any_of(clients_.begin(), clients_.end(),
                     [](const auto& entry) { return entry.second.modem_changed != nullptr; });
}

void BridgeQueue::tell_modem(ModemLines lines) {
  const std::lock_guard lock(mutex_);
  for (auto& [id, client] : clients_) {
    if (client.modem_changed && std::exchange(client.modem_told, lines) != lines) client.modem_changed(lines);
  }
}

void BridgeQueue::set_control(ClientId client, const LineControl& control) {
  with(*this, client, [&](Client& found) {
    found.control = control;
    found.control_set = Clock::now();
  });
}

std::optional<LineControl> BridgeQueue::control_of(ClientId client) const {
  std::optional<LineControl> control;
  with(*this, client, [&](const Client& found) { control = found.control; });
  return control;
}

std::optional<LineControl> BridgeQueue::latest_control() const {
  const std::lock_guard lock(mutex_);
  const auto latest = std::max_element(clients_.begin(), clients_.end(), [](const auto& a, const auto& b) {
    return a.second.control_set < b.second.control_set;
  });
  return latest == clients_.end() ? std::nullopt : latest->second.control;
}

}  // namespace io2mqtt::serial

#include "link/serial/guests.hpp"

#include <sys/eventfd.h>

#include <algorithm>
#include <system_error>

namespace io2mqtt {

void Guests::Guest::drop(GuestJob::Kind kind) {
  std::erase_if(jobs, [kind](const GuestJob& job) { return job.kind == kind; });
  bytes = 0;
  for (const GuestJob& job : jobs) bytes += job.bytes.size();
}

void Guests::Guest::settle() {
  if (idle && !busy && jobs.empty()) std::exchange(idle, nullptr)();
}

template <class Self, class Work>
void Guests::with(Self& self, GuestId guest, Work work) {
  const std::lock_guard lock(self.mutex_);
  if (const auto found = self.guests_.find(guest); found != self.guests_.end()) work(found->second);
}

Guests::Guests(std::function<bool(GuestId)> shortcut)
    : shortcut_(std::move(shortcut)), bell_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (!bell_) throw std::system_error(errno, std::generic_category(), "cannot set up a bus");
}

GuestId Guests::admit(Handlers handlers) {
  const std::lock_guard lock(mutex_);
  guests_[++last_admitted_].handlers = std::move(handlers);
  return last_admitted_;
}

void Guests::leave(GuestId guest) {
  {
    const std::lock_guard lock(mutex_);
    guests_.erase(guest);
  }
  ring();
}

void Guests::push(GuestId guest, GuestJob job) {
  const bool stream = job.kind == GuestJob::Kind::stream;
  with(*this, guest, [&](Guest& found) {
    found.bytes += job.bytes.size();
    found.jobs.push_back(std::move(job));
  });
  if (!stream || !shortcut_(guest)) ring();
}

Guests::Load Guests::load(GuestId guest) const {
  Load load;
  with(*this, guest, [&](const Guest& found) { load = {found.jobs.size(), found.bytes}; });
  return load;
}

void Guests::drop_jobs(GuestId guest, GuestJob::Kind kind) {
  with(*this, guest, [&](Guest& found) {
    found.drop(kind);
    found.settle();
  });
}

void Guests::shorten_wait(GuestId guest, Duration longest) {
  with(*this, guest, [&](Guest& found) { found.longest_wait = longest; });
}

void Guests::when_idle(GuestId guest, std::function<void()> idle) {
  with(*this, guest, [&](Guest& found) {
    found.idle = std::move(idle);
    found.settle();
  });
}

void Guests::watch_modem(GuestId guest, std::function<void(ModemLines)> changed) {
  with(*this, guest, [&](Guest& found) {
    found.modem_changed = std::move(changed);
    found.modem_told.reset();
  });
  ring();
}

void Guests::ring() { eventfd_write(bell_.get(), 1); }

bool Guests::waiting(GuestId except) const {
  const std::lock_guard lock(mutex_);
  return std::any_of(guests_.begin(), guests_.end(),
                     [except](const auto& entry) { return entry.first != except && !entry.second.jobs.empty(); });
}

std::optional<GuestId> Guests::next_turn() {
  const std::lock_guard lock(mutex_);
  const auto has_job = [](const auto& entry) { return !entry.second.jobs.empty(); };
  auto next = std::find_if(guests_.upper_bound(last_served_), guests_.end(), has_job);
  if (next == guests_.end()) next = std::find_if(guests_.begin(), guests_.end(), has_job);
  if (next == guests_.end()) return std::nullopt;
  last_served_ = next->first;
  return last_served_;
}

void Guests::end_turn(GuestId guest) {
  with(*this, guest, [](Guest& found) { found.last_turn = Clock::now(); });
}

std::optional<GuestJob> Guests::take(GuestId guest, const std::function<bool(const GuestJob&)>& ready) {
  std::optional<GuestJob> job;
  with(*this, guest, [&](Guest& found) {
    if (found.jobs.empty() || !ready(found.jobs.front())) return;
    job = std::move(found.jobs.front());
    found.jobs.pop_front();
    found.bytes -= job->bytes.size();
    found.busy = true;
  });
  return job;
}

void Guests::put_back(GuestId guest, GuestJob job) {
  with(*this, guest, [&](Guest& found) {
    found.busy = false;
    found.bytes += job.bytes.size();
    found.jobs.push_front(std::move(job));
  });
}

void Guests::finish(GuestId guest, const std::function<void()>& report) {
  with(*this, guest, [&](Guest& found) {
    if (report) report();
    found.busy = false;
    found.settle();
  });
}

bool Guests::still_wants(GuestId guest, const GuestJob& job) const {
  bool wanted = false;
  with(*this, guest, [&](const Guest& found) {
    // A stream is not late for having waited behind itself.
    const TimePoint since = job.kind == GuestJob::Kind::stream ? std::max(job.since, found.last_turn) : job.since;
    wanted = Clock::now() - since <= found.longest_wait;
  });
  return wanted;
}

void Guests::turn_away(GuestId guest, const GuestJob& job) {
  with(*this, guest, [&](Guest& found) {
    if (job.kind == GuestJob::Kind::stream) found.drop(job.kind);
    if (found.handlers.too_late) found.handlers.too_late();
  });
  finish(guest);
}

void Guests::tell(GuestId guest, std::string_view bytes, bool complete) {
  with(*this, guest, [&](Guest& found) {
    if (found.handlers.heard) found.handlers.heard(bytes, complete);
  });
}

void Guests::tell_all(std::string_view bytes) {
  const std::lock_guard lock(mutex_);
  for (auto& [id, guest] : guests_) {
    if (guest.handlers.heard) guest.handlers.heard(bytes, false);
  }
}

bool Guests::modem_is_watched() const {
  const std::lock_guard lock(mutex_);
  return std::any_of(guests_.begin(), guests_.end(),
                     [](const auto& entry) { return entry.second.modem_changed != nullptr; });
}

void Guests::tell_modem(ModemLines lines) {
  const std::lock_guard lock(mutex_);
  for (auto& [id, guest] : guests_) {
    if (guest.modem_changed && std::exchange(guest.modem_told, lines) != lines) guest.modem_changed(lines);
  }
}

void Guests::set_control(GuestId guest, const LineControl& control) {
  with(*this, guest, [&](Guest& found) {
    found.control = control;
    found.control_set = Clock::now();
  });
}

std::optional<LineControl> Guests::control_of(GuestId guest) const {
  std::optional<LineControl> control;
  with(*this, guest, [&](const Guest& found) { control = found.control; });
  return control;
}

std::optional<LineControl> Guests::latest_control() const {
  const std::lock_guard lock(mutex_);
  const auto latest = std::max_element(guests_.begin(), guests_.end(), [](const auto& a, const auto& b) {
    return a.second.control_set < b.second.control_set;
  });
  return latest == guests_.end() ? std::nullopt : latest->second.control;
}

}  // namespace io2mqtt

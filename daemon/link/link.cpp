#include "link/link.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace io2mqtt {
namespace {

constexpr size_t kMaxWaitingCommands = 256;
/// After this many commands in a row, polls and bridge clients get a turn.
constexpr unsigned kCommandsInARow = 8;
constexpr Millis kLongestLinkSleep = 30s;
constexpr const char* kAwaitingCall = "it has not dialled in; check the server address and port that are set in it";
constexpr const char* kCallEnded = "its connection ended; waiting for it to dial in again";

/// libmodbus allows the whole timeout for each byte of a reply, and a name look-up can take minutes.
Duration longest_step(Millis timeout) { return 2min + 300 * timeout; }

/// Why the job cannot run, if that is known without asking the module.
std::optional<Result> hopeless(const Job& job, TimePoint now) {
  const auto status = job.module->snapshot().status;
  if (status->availability != Availability::online) {
    return Result{Outcome::offline, status->error.empty() ? "the module is not online yet" : status->error};
  }
  if (now > job.deadline) return Result{Outcome::expired, "the command waited 5 s for its turn, and was not written"};
  return std::nullopt;
}

}  // namespace

Link::Link(Holder holder, const LinkHandlers& handlers, unsigned slot) : holder_(holder), rota_(handlers, slot) {}

void Link::add(const ModulePtr& module, std::shared_ptr<Layouts> layouts) {
  std::unique_lock lock(mutex_);
  members_.push_back({module, std::move(layouts)});
  members_changed_ = true;
  if (!held_) apply_changes();
  if (!held_ && holder_ == Holder::caller) rota_.find(*module)->unit.go_offline(kAwaitingCall);
  notify_holder(lock);
}

void Link::remove(const Module& module) {
  std::unique_lock lock(mutex_);
  std::erase_if(members_, [&](const Member& member) { return member.module.get() == &module; });
  members_changed_ = true;
  if (!held_) apply_changes();
  notify_holder(lock);
}

void Link::settle(TimePoint deadline) {
  std::unique_lock lock(mutex_);
  changed_.wait_until(lock, deadline, [this] { return !members_changed_ && !(stopping_ && held_); });
}

bool Link::is_empty() const {
  const std::scoped_lock lock(mutex_);
  return members_.empty();
}

void Link::go_offline(const std::string& reason) {
  const std::scoped_lock lock(mutex_);
  if (!held_) rota_.go_offline(reason);
}

void Link::submit(Job job) {
  std::unique_lock lock(mutex_);
  std::optional<Result> refusal = hopeless(job, Clock::now());
  const auto same_module = [&](const Job& other) { return other.module == job.module; };
  if (!refusal && (stopping_ || !held_)) refusal = Result{Outcome::offline, "the module's link is closing"};
  if (!refusal && static_cast<size_t>(std::count_if(jobs_.begin(), jobs_.end(), same_module)) >= kMaxWaitingCommands) {
    refusal = Result{Outcome::busy, fmt::format("the limit of {} waiting commands is reached", kMaxWaitingCommands)};
  }
  if (refusal) {
    lock.unlock();
    job.done(std::move(*refusal));
    return;
  }
  jobs_.push_back(std::move(job));
  notify_holder(lock);
}

void Link::refresh(const ModulePtr& module) {
  std::unique_lock lock(mutex_);
  if (std::find(to_refresh_.begin(), to_refresh_.end(), module) == to_refresh_.end()) to_refresh_.push_back(module);
  notify_holder(lock);
}

void Link::hang_up_if(const std::function<bool(const Call&)>& unwanted) {
  std::unique_lock lock(mutex_);
  if (holder_ != Holder::caller || !held_ || !unwanted(call_)) return;
  hang_up_ = true;
  notify_holder(lock);
}

void Link::stop() {
  std::unique_lock lock(mutex_);
  stopping_ = true;
  const auto waiting = std::exchange(jobs_, {});
  changed_.notify_all();
  notify_holder(lock);
  for (const Job& job : waiting) job.done({Outcome::offline, "the module's link is closing; nothing was written"});
}

void Link::notify_holder(std::unique_lock<std::mutex>& lock) {
  // Outside the lock, so that the woken thread does not run straight into it.
  const auto wire = wire_;
  lock.unlock();
  if (wire) wire->wake();
}

void Link::run(const std::shared_ptr<Wire>& wire) {
  {
    const std::scoped_lock lock(mutex_);
    held_ = true;
  }
  serve(wire);
}

Expected<void, Call> Link::claim(const Call& call) {
  std::unique_lock lock(mutex_);
  const uint64_t proofs = proofs_;
  ++rivals_;
  while (held_ && proofs_ == proofs && !stopping_) {
    challenged_ = true;
    if (wire_) wire_->wake();
    changed_.wait(lock);
  }
  --rivals_;
  if (stopping_) return failure(Call());
  if (held_) return failure(call_);
  held_ = true;
  hang_up_ = false;
  challenged_ = rivals_ > 0;
  call_ = call;
  return {};
}

void Link::answer(const std::shared_ptr<Wire>& wire) {
  rota_.connected(Clock::now(), call_);
  serve(wire);
}

void Link::serve(const std::shared_ptr<Wire>& wire) {
  {
    const std::scoped_lock lock(mutex_);
    wire_ = wire;
  }
  unsigned commands = 0;
  while (take_orders(*wire) && (holder_ == Holder::own_thread || wire->is_open())) {
    if (!wire->is_open()) reopen(*wire, Clock::now());
    const TimePoint now = Clock::now();
    heartbeat_.expect_by(now + longest_step(rota_.longest_timeout()));
    fail_hopeless_jobs(now);
    const bool ready = wire->is_open() && now >= rota_.ready_at();
    if (ready && commands < kCommandsInARow && run_command(*wire)) {
      ++commands;
      continue;
    }
    const bool more_commands = std::exchange(commands, 0) == kCommandsInARow;
    if (wire->is_open()) rota_.take_turn(*wire, now);
    if (wire->serve_guests(!rota_.is_empty()) || more_commands) continue;
    const TimePoint work_at = !wire->is_open() ? reopen_at_ : ready ? rota_.due() : rota_.ready_at();
    if (work_at > now) sleep_until(*wire, work_at);
  }
  wire->close();
  heartbeat_.idle();

  std::unique_lock lock(mutex_);
  apply_changes();
  // A rival carries on where this connection ends, and the modules stay online.
  if (rivals_ == 0 && !stopping_) rota_.go_offline(kCallEnded);
  held_ = false;
  wire_.reset();
  changed_.notify_all();
  lock.unlock();
  fail_hopeless_jobs(Clock::now());
}

void Link::sleep_until(Wire& wire, TimePoint time) {
  const TimePoint now = Clock::now();
  time = std::clamp(time, now, now + kLongestLinkSleep);
  heartbeat_.expect_by(time);
  wire.wait_until(time);
  heartbeat_.expect_by(time + longest_step(rota_.longest_timeout()));
}

/// Does what other threads have asked for. False if the holder is to leave.
bool Link::take_orders(Wire& wire) {
  std::unique_lock lock(mutex_);
  if (stopping_ || hang_up_) return false;
  apply_changes();
  for (const ModulePtr& module : to_refresh_) {
    if (auto* seat = rota_.find(*module); seat != nullptr && seat->unit.is_online())
      seat->unit.schedule().restart(Clock::now());
  }
  to_refresh_.clear();
  if (!challenged_) return true;

  lock.unlock();
  if (!rota_.anyone_answers(wire)) return false;
  lock.lock();
  challenged_ = false;
  ++proofs_;
  changed_.notify_all();
  return true;
}

void Link::apply_changes() {
  if (!std::exchange(members_changed_, false)) return;
  rota_.set_members(members_);
  changed_.notify_all();
}

void Link::reopen(Wire& wire, TimePoint now) {
  if (std::exchange(was_open_, false)) {
    const bool worked = rota_.has_worked(now);
    if (worked) reopen_waits_.reset();
    reopen_at_ = worked ? now : now + reopen_waits_.next();
  }
  if (now < reopen_at_) return;
  if (const auto opened = wire.open(); !opened) {
    rota_.count_connect_error();
    rota_.go_offline(opened.error());
    reopen_at_ = Clock::now() + reopen_waits_.next();
    return;
  }
  was_open_ = true;
  rota_.connected(Clock::now(), std::nullopt);
}

bool Link::run_command(Wire& wire) {
  std::unique_lock lock(mutex_);
  // A module that has just been added must have its unit first.
  apply_changes();
  if (jobs_.empty()) return false;
  Job job = std::move(jobs_.front());
  jobs_.pop_front();
  lock.unlock();

  rota_.note_command(Clock::now());
  Rota::Seat* seat = rota_.find(*job.module);
  std::optional<Result> result = Result{Outcome::offline, "the module was reconfigured; nothing was written"};
  if (seat != nullptr) result = execute(job, seat->unit, seat->pulses, wire);
  if (!result) {
    lock.lock();
    if (!stopping_) {
      jobs_.push_front(std::move(job));
      return true;
    }
    lock.unlock();
  }
  job.done(result.value_or(Result{Outcome::offline, "the connection closed; nothing was written"}));
  return true;
}

void Link::fail_hopeless_jobs(TimePoint now) {
  std::vector<std::pair<Job, Result>> failed;
  std::unique_lock lock(mutex_);
  for (auto job = jobs_.begin(); job != jobs_.end();) {
    auto result = hopeless(*job, now);
    if (result) failed.emplace_back(std::move(*job), std::move(*result));
    job = result ? jobs_.erase(job) : std::next(job);
  }
  lock.unlock();
  for (auto& [job, result] : failed) job.done(std::move(result));
}

}  // namespace io2mqtt

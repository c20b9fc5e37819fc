#include "polling/poll_scheduler.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "polling/relay_guards.hpp"
#include "polling/relay_timers.hpp"
#include "util/prefetch.hpp"

namespace io2mqtt::polling {
namespace {

constexpr size_t kMaxWaitingCommands = 256;
/// After this many commands in a row, polls and bridge clients get a turn.
constexpr unsigned kCommandsInARow = 8;
constexpr size_t kSilentPollsToGiveUp = 3;
constexpr Millis kShortTimeout = 100ms;
constexpr Millis kLongestLoneProbeWait = 3s;
constexpr Millis kCommandsAreRecent = 10s;
constexpr const char* kAwaitingCall = "it has not dialled in; check the server address and port that are set in it";
constexpr const char* kCallEnded = "its connection ended; waiting for it to dial in again";
constexpr const char* kCallEndedEarly =
    "its connection ended before it was read; if it hangs up after each reply, no \"dial_in\" that could fit it may "
    "have a serial number, since asking for that uses up the call";
constexpr const char* kClosing = "the module's link is closing; nothing was written";

/// Why the command cannot run, if that is known without asking the module.
std::optional<Result> early_failure(const QueuedCommand& command, TimePoint now) {
  const auto status = command.module->snapshot().status;
  if (status->availability != Availability::online) {
    return Result{Outcome::offline, status->error.empty() ? "the module is not online yet" : status->error};
  }
  if (now <= command.deadline) return std::nullopt;
  return Result{Outcome::expired, "the command waited 5 s for its turn, and was not written"};
}

}  // namespace

ModulePoller* PollScheduler::find(const Module& module) const {
  const auto found = std::ranges::find_if(pollers_, [&](const auto& one) { return one->module().get() == &module; });
  return found == pollers_.end() ? nullptr : found->get();
}

std::optional<modbus::Target> PollScheduler::target_of(uint8_t unit_id) const {
  const auto found = std::ranges::find_if(pollers_, [&](const auto& one) { return one->target().unit_id == unit_id; });
  return found == pollers_.end() ? std::nullopt : std::optional((*found)->target());
}

void PollScheduler::add(Member member) {
  between_turns([this, member = std::move(member)] {
    auto& poller = *pollers_.emplace_back(std::make_unique<ModulePoller>(member.module, member.layouts, link_));
    for (const auto& each : pollers_) tell_call(*each);
    if (link_.reconnector.kind() == LinkKind::dial_in && !call_) poller.go_offline(kAwaitingCall);
  });
}

void PollScheduler::remove(const ModulePtr& module, std::function<void()> removed) {
  between_turns([this, module, removed = std::move(removed)] {
    const auto poller = std::ranges::find(pollers_, module, &ModulePoller::module);
    if (poller != pollers_.end()) {
      (*poller)->finish();
      pollers_.erase(poller);
    }
    fail_early(link_.client.now());
    removed();
  });
}

void PollScheduler::set_layouts(const std::shared_ptr<Layouts>& layouts) {
  between_turns([this, layouts] {
    for (const auto& poller : pollers_) poller->set_layouts(layouts);
  });
}

void PollScheduler::between_turns(std::function<void()> work) {
  if (in_turn_) return after_turn_.push_back(std::move(work));
  work();
  Millis timeout{0};
  Millis delay{0};
  for (const auto& poller : pollers_) {
    timeout = std::max(timeout, poller->target().timeout);
    delay = std::max(delay, poller->module()->spec.connect_delay);
  }
  link_.reconnector.configure(timeout, delay);
}

void PollScheduler::submit(QueuedCommand command) {
  std::optional<Result> refusal = early_failure(command, link_.client.now());
  if (!refusal && stopping_) refusal = Result{Outcome::offline, kClosing};
  if (!refusal && commands_.size() >= kMaxWaitingCommands &&
      static_cast<size_t>(std::ranges::count(commands_, command.module, &QueuedCommand::module)) >=
          kMaxWaitingCommands) {
    refusal = Result{Outcome::busy, fmt::format("the limit of {} waiting commands is reached", kMaxWaitingCommands)};
  }
  if (refusal) return command.done(std::move(*refusal));
  commands_.push_back(std::move(command));
}

void PollScheduler::lend_turn(std::function<void(LinkContext*)> work) {
  if (stopping_ || is_down()) return work(nullptr);
  forwarded_.push_turn([this, work = std::move(work)](bool granted) { work(granted ? &link_ : nullptr); });
}

void PollScheduler::refresh(const Module& module) {
  if (ModulePoller* poller = find(module); poller != nullptr && poller->is_online()) {
    poller->schedule().restart(link_.client.now());
  }
}

void PollScheduler::stop() {
  stopping_ = true;
  forwarded_.stop();
  for (const QueuedCommand& command : std::exchange(commands_, {})) command.done({Outcome::offline, kClosing});
}

void PollScheduler::finish() {
  for (const auto& poller : pollers_) poller->finish();
}

void PollScheduler::call_began(CallDetails call) {
  call_ = std::move(call);
  link_.reconnector.note_opened();
  for (const auto& poller : pollers_) tell_call(*poller);
  note_connection();
}

void PollScheduler::call_ended() {
  if (!call_ || link_.reconnector.can_reopen()) return;
  call_.reset();
  if (stopping_) return;
  go_offline(link_.reconnector.has_worked() ? kCallEnded : kCallEndedEarly);
  fail_early(link_.client.now());
}

/// A module with no `unit_id` takes the one that the caller answered to, unless another module has that one.
void PollScheduler::tell_call(ModulePoller& poller) const {
  if (!call_) return;
  const bool taken =
      std::ranges::any_of(pollers_, [&](const auto& other) { return other->module()->spec.unit_id == call_->unit_id; });
  poller.dialled_in(call_->caller, taken ? call_->listener_unit_id : call_->unit_id, call_->framing);
}

void PollScheduler::go_offline(const std::string& reason) {
  for (const auto& poller : pollers_) poller->go_offline(reason);
}

bool PollScheduler::anyone_online() const {
  return std::ranges::any_of(pollers_, [](const auto& poller) { return poller->is_online(); });
}

/// While a module is online, its next request dials. A serial port is also there for the bridges.
bool PollScheduler::wants_transport_open() const {
  const LinkKind kind = link_.reconnector.kind();
  return kind == LinkKind::serial || (kind == LinkKind::dialled && has_modules() && !anyone_online());
}

bool PollScheduler::is_down() const {
  return !link_.client.transport().is_open() &&
         (wants_transport_open() || (link_.reconnector.kind() == LinkKind::dial_in && !call_));
}

TimePoint PollScheduler::poll_due(const ModulePoller& poller) const {
  return std::max(poller.schedule().due(), link_.client.exchanger().ready_at(poller.target().unit_id));
}

void PollScheduler::prefetch_modules() const {
  if (pollers_.size() == 1) prefetch(*pollers_.front());
}

TimePoint PollScheduler::due() {
  if (stopping_) return TimePoint::max();
  TimePoint first = requests_due();
  for (const auto& poller : pollers_) first = std::min(first, failsafe_due(*poller));
  return first;
}

TimePoint PollScheduler::requests_due() {
  const TimePoint ready = link_.reconnector.ready_at();
  TimePoint first = commands_.empty() ? forwarded_.due() : TimePoint();
  if (!link_.client.transport().is_open()) {
    if (wants_transport_open()) return ready;
    if (link_.reconnector.kind() == LinkKind::dial_in) {
      if (!link_.reconnector.can_reopen()) return TimePoint::max();
      first = std::min(first, link_.reconnector.next_call_by());
    }
  }
  for (const auto& poller : pollers_) {
    first = std::min({first, poll_due(*poller), poller->is_online() ? relays_due(*poller) : TimePoint::max()});
  }
  return std::max(first, ready);
}

bool PollScheduler::take_turn() {
  const TimePoint now = link_.client.now();
  if (has_commands() || has_forwarded()) fail_early(now);
  if (due() > now) return false;
  in_turn_ = true;
  bool urgent = false;
  // A failsafe may need no request, and the OFFs that are owed go before one that does.
  const auto failsafe = std::ranges::find_if(pollers_, [&](const auto& poller) {
    const bool owes_first = poller->is_online() && relays_due(*poller) <= now && requests_due() <= now;
    return failsafe_due(*poller) <= now && !owes_first;
  });
  if (failsafe != pollers_.end()) {
    run_due_failsafe(**failsafe);
    urgent = true;
  } else if (!link_.client.transport().is_open() && wants_transport_open()) {
    link_.reconnector.ensure_open(false);
  } else {
    urgent = choose_and_run(now);
  }
  end_turn();
  return urgent;
}

bool PollScheduler::choose_and_run(TimePoint now) {
  ModulePoller* next = nullptr;
  for (const auto& poller : pollers_) {
    if (poller->is_online() && relays_due(*poller) <= now) {
      finish_due_relay(*poller);
      return !commands_.empty();
    }
    if (poll_due(*poller) <= now && (next == nullptr || poller->schedule().due() < next->schedule().due())) {
      next = poller.get();
    }
  }
  if (!commands_.empty() && (commands_in_a_row_ < kCommandsInARow || next == nullptr)) {
    commands_in_a_row_ = commands_in_a_row_ % kCommandsInARow + 1;
    run_next_command(now);
    return !commands_.empty() && commands_in_a_row_ < kCommandsInARow;
  }
  const bool clients_turn = std::exchange(commands_in_a_row_, 0) >= kCommandsInARow;
  const bool forwarded = (next == nullptr || forwarded_.goes_before_poll(now)) && forwarded_.run_next(now);
  if (next != nullptr && !forwarded) {
    forwarded_.note_poll();
    poll(*next, now);
  }
  return !commands_.empty() && !clients_turn;
}

void PollScheduler::end_turn() {
  if (!link_.client.exchanger().late_readings().empty()) {
    link_.client.take_late_readings([this](uint8_t unit_id, Block block, std::span<const uint16_t> words) {
      for (const auto& poller : pollers_) {
        if (poller->target().unit_id == unit_id) poller->take_late_reading(block, words);
      }
    });
  }
  if (const auto reason = link_.reconnector.take_failure(); reason && !stopping_) {
    for (const auto& poller : pollers_) ++poller->module()->stats.errors.at(static_cast<size_t>(PollError::connect));
    go_offline(*reason);
  }
  note_connection();
  in_turn_ = false;
  if (!after_turn_.empty()) {
    for (auto& work : std::exchange(after_turn_, {})) between_turns(std::move(work));
  }
  if (has_commands() || has_forwarded()) fail_early(link_.client.now());
}

void PollScheduler::note_connection() {
  if (std::exchange(session_, link_.reconnector.session()) == link_.reconnector.session()) return;
  silent_polls_ = 0;
  // While others are online, a mute unit keeps its growing intervals however often the connection is made anew.
  if (anyone_online() && !call_) return;
  for (const auto& poller : pollers_) {
    if (!link_.reconnector.has_worked()) poller->schedule().restart(link_.client.now());
  }
}

void PollScheduler::run_next_command(TimePoint now) {
  last_command_ = now;
  std::list<QueuedCommand> taken;
  taken.splice(taken.begin(), commands_, commands_.begin());
  QueuedCommand& command = taken.front();
  auto result = run_command(command, *find(*command.module));
  if (!result && !stopping_) return commands_.splice(commands_.begin(), taken);
  command.done(result ? std::move(*result) : Result{Outcome::offline, kClosing});
}

void PollScheduler::poll(ModulePoller& poller, TimePoint now) {
  const auto step = poller.poll_step(short_timeout(poller, now));
  const bool silent = !step && step.error().cause && step.error().cause->kind != modbus::Error::Kind::exception;
  silent_polls_ = silent ? silent_polls_ + 1 : 0;
  if (step || anyone_online()) return;
  // On a connection that nobody else is using, a probe costs nobody anything.
  if (poller.target().is_numbered()) {
    poller.schedule().set_due(std::min(poller.schedule().due(), link_.client.now() + kLongestLoneProbeWait));
  }
  // Every unit gets its chance on this connection before the connection is blamed.
  if (silent_polls_ >= std::max(kSilentPollsToGiveUp, pollers_.size())) link_.client.transport().recover_from_silence();
}

/// Beside units that work, a mute one is mostly given a moment only. Now and then it gets its whole timeout, in case it
/// is merely slow; less often while commands are coming in. A request is given up early only where its reply would
/// carry a transaction id.
std::optional<Millis> PollScheduler::short_timeout(const ModulePoller& poller, TimePoint now) const {
  if (poller.is_online() || !poller.target().is_numbered() || !anyone_online()) return std::nullopt;
  const unsigned every = now - last_command_ < kCommandsAreRecent ? 16 : 4;
  if (poller.failures() % every == 0) return std::nullopt;
  return std::min(kShortTimeout, poller.target().timeout);
}

bool PollScheduler::anyone_answers() {
  // A connection that has ended needs no request.
  link_.client.exchanger().overhear(link_.client.transport().receive(link_.client.now()));
  link_.reconnector.ready_at();
  if (!link_.client.transport().is_open()) return false;
  in_turn_ = true;
  const uint64_t replies = link_.client.exchanger().replies();
  const bool online_only = anyone_online();
  for (const auto& poller : pollers_) {
    if (link_.client.exchanger().replies() != replies || !link_.client.transport().is_open()) break;
    if (poller->is_online() || !online_only) poller->poll_step();
  }
  end_turn();
  return link_.client.exchanger().replies() != replies && link_.client.transport().is_open();
}

void PollScheduler::fail_early(TimePoint now) {
  forwarded_.fail_early();
  if (is_down()) forwarded_.refuse_turns();
  std::vector<std::pair<QueuedCommand, Result>> failed;
  for (auto command = commands_.begin(); command != commands_.end();) {
    auto result = find(*command->module) == nullptr || (command->module->is_leaving() && !command->is_last_off)
                      ? Result{Outcome::offline, fmt::format("{}; nothing was written", kModuleReconfigured)}
                      : early_failure(*command, now);
    if (result) failed.emplace_back(std::move(*command), std::move(*result));
    command = result ? commands_.erase(command) : std::next(command);
  }
  for (auto& [command, result] : failed) command.done(std::move(result));
}

}  // namespace io2mqtt::polling

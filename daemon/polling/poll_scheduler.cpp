#include "polling/poll_scheduler.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "polling/jobs/command_job.hpp"
#include "polling/jobs/forwarded_job.hpp"
#include "polling/jobs/relay_job.hpp"
#include "util/prefetch.hpp"

namespace io2mqtt::polling {
namespace {

using Rank = Job::Rank;

/// Of one module's commands, and of all guests' requests.
constexpr size_t kMostWaiting = 256;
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
/// How long a stop lets the request in hand go on: the default timeout.
constexpr Millis kStopGrace = 1s;
/// The same if OFFs are to follow that request.
constexpr Millis kStopGraceWithOffs = 1700ms;

std::string absence_of(const Module& module) {
  return module.is_leaving() ? fmt::format("{}; nothing was written", kModuleReconfigured)
                             : "the module is not online yet";
}

}  // namespace

LinkedModule* PollScheduler::find(const Module& module) const {
  const auto found = std::ranges::find_if(modules_, [&](const auto& one) { return one->module.get() == &module; });
  return found == modules_.end() ? nullptr : found->get();
}

std::vector<std::pair<std::string, Value>> PollScheduler::unscaled_numbers(const Module& module) const {
  LinkedModule* const linked = find(module);
  if (linked == nullptr || !linked->is_online()) return {};
  return linked->session.tracker().unscaled_numbers();
}

std::optional<modbus::Target> PollScheduler::target_of(uint8_t unit_id) const {
  for (const auto& module : modules_) {
    if (module->session.target().unit_id == unit_id) return module->session.target();
  }
  return std::nullopt;
}

void PollScheduler::between_turns(std::function<void()> work) {
  if (in_turn_) return after_turn_.push_back(std::move(work));
  work();
}

void PollScheduler::add(Member member) {
  between_turns([this, member = std::move(member)] {
    auto& added = *modules_.emplace_back(std::make_unique<LinkedModule>(member.module, member.layouts, link_));
    for (const auto& module : modules_) tell_call(*module);
    if (link_.reconnector.kind() == LinkKind::dial_in && !call_) added.poller.go_offline(kAwaitingCall);
    configure_reconnector();
    queue_relay_jobs(link_.now());
  });
}

void PollScheduler::remove(const ModulePtr& module, std::function<void()> removed) {
  review();
  between_turns([this, module, removed = std::move(removed), deadline = link_.now() + kLastOffsWithin] {
    LinkedModule* const leaving = find(*module);
    if (leaving == nullptr) return removed();
    leaving->relays.follow_stop_or_removal();
    leavers_.push_back({leaving, deadline, removed});
    tidy_up();
  });
}

/// A module stays for a write that is being read back, and if it is given up, for its OFFs.
void PollScheduler::release_leavers(TimePoint now) {
  const auto must_stay = [&](const Leaver& leaver) {
    const LinkedModule& module = *leaver.module;
    const bool owes = module.module->fate == Module::Fate::given_up && module.relays.has_work(now);
    return now < leaver.deadline && (owes || jobs_.is_reading_back(module));
  };
  for (auto leaver = std::ranges::find_if_not(leavers_, must_stay); leaver != leavers_.end();
       leaver = std::ranges::find_if_not(leavers_, must_stay)) {
    const Leaver leaving = std::move(*leaver);
    leavers_.erase(leaver);
    release(leaving);
  }
}

void PollScheduler::release(const Leaver& leaver) {
  jobs_.cancel(leaver.module);
  leaver.module->poller.abandon_poll();
  leaver.module->relays.store_held_back_rows();
  // This also keeps the time of its last reading, which its counters are judged by.
  leaver.module->session.store_totals(Urgency::batched);
  modules_.erase(std::ranges::find(modules_, leaver.module, &std::unique_ptr<LinkedModule>::get));
  configure_reconnector();
  if (leaver.removed) leaver.removed();
}

void PollScheduler::configure_reconnector() {
  Millis timeout{0};
  Millis delay{0};
  for (const auto& module : modules_) {
    timeout = std::max(timeout, module->session.target().timeout);
    delay = std::max(delay, module->module->spec.connect_delay);
  }
  link_.reconnector.configure(timeout, delay);
}

void PollScheduler::set_layouts(const std::shared_ptr<Layouts>& layouts) {
  between_turns([this, layouts] {
    for (const auto& module : modules_) {
      module->session.set_layouts(layouts);
      // The lack of a profile may be why it is offline.
      if (!module->is_online()) module->poller.schedule().restart(link_.now());
    }
  });
}

void PollScheduler::note_broker(const relay::BrokerState& broker) {
  if (std::exchange(link_.broker, broker) == broker) return;
  for (const auto& module : modules_) {
    module->relays.tell_all([&](Relay& relay) { relay.note_broker(broker, link_.instant()); });
  }
  if (!in_turn_) tidy_up();
}

void PollScheduler::submit(QueuedCommand command) {
  LinkedModule* const module = find(*command.module);
  if (module == nullptr) return command.done({Outcome::offline, absence_of(*command.module)});
  if (jobs_.count(Rank::command, module) >= kMostWaiting) {
    return command.done({Outcome::busy, fmt::format("the limit of {} waiting commands is reached", kMostWaiting)});
  }
  jobs_.push(std::make_unique<CommandJob>(*module, std::move(command), ++commands_), link_.now());
}

void PollScheduler::forward(ForwardedRequest request) {
  LinkedModule* const module = find(*request.module);
  if (module == nullptr) {
    return request.done(no_answer(request.body, ForwardedReply::End::offline, "the module is being reconfigured"));
  }
  if (jobs_.count(Rank::guest) >= kMostWaiting) {
    return request.done(
        no_answer(request.body, ForwardedReply::End::busy, "too many requests are waiting for the module's link"));
  }
  jobs_.push(std::make_unique<ForwardedJob>(*module, std::move(request)), link_.now());
}

void PollScheduler::lend_turn(std::function<void(LinkContext*)> work) {
  jobs_.push(std::make_unique<LentTurn>(link_, std::move(work), [this] { return is_down(); }), link_.now());
}

void PollScheduler::refresh(const Module& module) {
  if (LinkedModule* const linked = find(module); linked != nullptr && linked->is_online()) {
    linked->poller.schedule().restart(link_.now());
  }
}

TimePoint PollScheduler::stop() {
  link_.is_stopping = true;
  review();
  for (const auto& module : modules_) module->relays.follow_stop_or_removal();
  if (!in_turn_) tidy_up();
  const TimePoint now = link_.now();
  if (std::ranges::any_of(modules_, [&](const auto& module) { return module->relays.has_work(now); })) {
    return now + kStopGraceWithOffs;
  }
  return link_.client.transport().is_open() ? now + kStopGrace : now;
}

bool PollScheduler::is_finished() const {
  const auto is_busy = [&](const auto& module) {
    return module->relays.has_work(link_.now()) || jobs_.is_reading_back(*module);
  };
  return !in_turn_ && jobs_.count(Rank::command) == 0 && std::ranges::none_of(modules_, is_busy);
}

void PollScheduler::finish() {
  jobs_.cancel(nullptr);
  for (const auto& module : modules_) module->relays.warn_of_pending_offs();
  for (const Leaver& leaver : std::exchange(leavers_, {})) release(leaver);
  while (!modules_.empty()) release({.module = modules_.back().get()});
}

void PollScheduler::call_began(CallDetails call) {
  call_ = std::move(call);
  link_.reconnector.note_opened();
  for (const auto& module : modules_) tell_call(*module);
  note_connection();
}

void PollScheduler::call_ended() {
  if (!call_ || link_.reconnector.can_reopen()) return;
  call_.reset();
  if (link_.is_stopping) return;
  go_offline(link_.reconnector.has_worked() ? kCallEnded : kCallEndedEarly);
  review();
}

/// A module with no `unit_id` takes the one that the caller answered to, unless another module has that one.
void PollScheduler::tell_call(LinkedModule& module) const {
  if (!call_) return;
  const bool taken =
      std::ranges::any_of(modules_, [&](const auto& other) { return other->module->spec.unit_id == call_->unit_id; });
  modbus::Target& target = module.session.target();
  target.unit_id = module.module->spec.unit_id.value_or(taken ? call_->listener_unit_id : call_->unit_id);
  target.framing = call_->framing;
  module.publisher.set_caller(call_->caller);
}

void PollScheduler::go_offline(const std::string& reason) {
  for (const auto& module : modules_) module->poller.go_offline(reason);
}

bool PollScheduler::anyone_online() const {
  return std::ranges::any_of(modules_, [](const auto& module) { return module->is_online(); });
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

TimePoint PollScheduler::poll_due(const LinkedModule& module) const {
  if (link_.is_stopping || (!leavers_.empty() && module.module->is_leaving())) return TimePoint::max();
  return std::max(module.poller.schedule().due(), module.ready_at());
}

void PollScheduler::prefetch_modules() const {
  if (modules_.size() == 1) prefetch(*modules_.front());
}

TimePoint PollScheduler::due() {
  TimePoint first = std::min(requests_due(), jobs_.review_at());
  for (const auto& module : modules_) first = std::min(first, module->relays.failsafe_due());
  for (const Leaver& leaver : leavers_) first = std::min(first, leaver.deadline);
  return first;
}

TimePoint PollScheduler::requests_due() {
  Reconnector& reconnector = link_.reconnector;
  TimePoint first = jobs_.earliest();
  if (!link_.client.transport().is_open()) {
    for (const auto& module : modules_) reconnector.hurry(module->relays.off_due());
    if (wants_transport_open()) return reconnector.ready_at();
    if (reconnector.kind() == LinkKind::dial_in) {
      if (!reconnector.can_reopen()) return TimePoint::max();
      first = std::min(first, reconnector.next_call_by());
    }
  }
  for (const auto& module : modules_) first = std::min(first, poll_due(*module));
  return std::max(first, reconnector.ready_at());
}

/// What needs no request, and must be done between turns.
void PollScheduler::tidy_up() {
  const TimePoint now = link_.now();
  if (has_jobs()) jobs_.review(now);
  queue_relay_jobs(now);
  if (!leavers_.empty()) release_leavers(now);
}

void PollScheduler::queue_relay_jobs(TimePoint now) {
  for (const auto& module : modules_) {
    if (module->relays.failsafe_due() <= now) {
      for (QueuedCommand& on : begin_failsafes(*module)) submit(std::move(on));
    }
    if (module->relays.due() == TimePoint::max()) continue;
    for (const auto& [name, entry] : module->relays.all()) {
      if (entry.relay.due() != TimePoint::max() && !jobs_.has_job_for(*module, name)) {
        jobs_.push(std::make_unique<RelayJob>(*module, name), now);
      }
    }
  }
}

bool PollScheduler::take_turn() {
  tidy_up();
  const TimePoint now = link_.now();
  if (requests_due() > now) return false;
  in_turn_ = true;
  bool lets_clients_go = true;
  if (!link_.client.transport().is_open() && wants_transport_open()) {
    link_.reconnector.ensure_open(false);
  } else {
    lets_clients_go = choose_and_run(now);
  }
  end_turn();
  if (!has_jobs()) return false;
  const TimePoint end = link_.now();
  return jobs_.next(Rank::off, end) != nullptr || (!lets_clients_go && jobs_.next(Rank::command, end) != nullptr);
}

/// True if commands have had their share, so that a bridge's clients go before the next.
bool PollScheduler::choose_and_run(TimePoint now) {
  if (Job* const off = jobs_.next(Rank::off, now)) {
    jobs_.run(*off);
    return false;
  }
  LinkedModule* polled = nullptr;
  for (const auto& module : modules_) {
    if (poll_due(*module) > now) continue;
    if (polled == nullptr || module->poller.schedule().due() < polled->poller.schedule().due()) polled = module.get();
  }
  Job* const command = jobs_.next(Rank::command, now);
  if (command != nullptr && (commands_in_a_row_ < kCommandsInARow || polled == nullptr)) {
    commands_in_a_row_ = commands_in_a_row_ % kCommandsInARow + 1;
    last_command_ = now;
    jobs_.run(*command);
    return commands_in_a_row_ == kCommandsInARow;
  }
  Job* const guest = polled == nullptr || link_.share.is_guests_turn(now) ? jobs_.next(Rank::guest, now) : nullptr;
  if (guest != nullptr) {
    jobs_.run(*guest);
  } else if (polled != nullptr) {
    link_.share.note_poll();
    poll(*polled, now);
  }
  return std::exchange(commands_in_a_row_, 0) == kCommandsInARow;
}

void PollScheduler::end_turn() {
  if (!link_.client.exchanger().late_readings().empty()) {
    link_.client.take_late_readings([this](uint8_t unit_id, Block block, std::span<const uint16_t> words) {
      for (const auto& module : modules_) {
        if (module->session.target().unit_id == unit_id) module->poller.take_late_reading(block, words);
      }
    });
  }
  if (const auto reason = link_.reconnector.take_failure(); reason && !link_.is_stopping) {
    for (const auto& module : modules_) ++module->module->stats.errors.at(static_cast<size_t>(PollError::connect));
    go_offline(*reason);
  }
  note_connection();
  in_turn_ = false;
  if (!after_turn_.empty()) {
    for (const auto& work : std::exchange(after_turn_, {})) work();
  }
  tidy_up();
}

void PollScheduler::note_connection() {
  if (std::exchange(session_, link_.reconnector.session()) == link_.reconnector.session()) return;
  silent_polls_ = 0;
  // While others are online, a mute unit keeps its growing intervals however often the connection is made anew. A new
  // call may be from a module that has restarted, unless the caller is known to hang up.
  if (anyone_online() && (!call_ || link_.reconnector.hangs_up())) return;
  for (const auto& module : modules_) {
    if (!link_.reconnector.has_worked()) module->poller.schedule().restart(link_.now());
  }
}

void PollScheduler::poll(LinkedModule& module, TimePoint now) {
  const auto step = module.poller.poll_step(short_timeout(module, now));
  const bool silent = !step && step.error().cause && step.error().cause->kind != modbus::Error::Kind::exception;
  silent_polls_ = silent ? silent_polls_ + 1 : 0;
  if (step || anyone_online()) return;
  // On a connection that nobody else is using, a probe costs nobody anything.
  if (PollSchedule& schedule = module.poller.schedule(); module.session.target().is_numbered()) {
    schedule.set_due(std::min(schedule.due(), link_.now() + kLongestLoneProbeWait));
  }
  // Every unit gets its chance on this connection before the connection is blamed.
  if (silent_polls_ >= std::max(kSilentPollsToGiveUp, modules_.size())) link_.client.transport().recover_from_silence();
}

/// Beside units that work, a mute one is mostly given a moment only. Now and then it gets its whole timeout, in case it
/// is merely slow; less often while commands are coming in. A request is given up early only where its reply would
/// carry a transaction id.
std::optional<Millis> PollScheduler::short_timeout(const LinkedModule& module, TimePoint now) const {
  const modbus::Target& target = module.session.target();
  if (module.is_online() || !target.is_numbered() || !anyone_online()) return std::nullopt;
  const unsigned every = now - last_command_ < kCommandsAreRecent ? 16 : 4;
  if (module.poller.failures() % every == 0) return std::nullopt;
  return std::min(kShortTimeout, target.timeout);
}

bool PollScheduler::anyone_answers() {
  // A connection that has ended needs no request.
  link_.client.exchanger().overhear(link_.client.transport().receive(link_.now()));
  link_.reconnector.ready_at();
  if (!link_.client.transport().is_open()) return false;
  in_turn_ = true;
  const uint64_t replies = link_.client.exchanger().replies();
  const bool online_only = anyone_online();
  for (const auto& module : modules_) {
    if (link_.client.exchanger().replies() != replies || !link_.client.transport().is_open()) break;
    if (module->is_online() || !online_only) module->poller.poll_step();
  }
  end_turn();
  return link_.client.exchanger().replies() != replies && link_.client.transport().is_open();
}

}  // namespace io2mqtt::polling

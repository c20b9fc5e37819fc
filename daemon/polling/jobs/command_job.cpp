#include "polling/jobs/command_job.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "device/profile/rule_points.hpp"
#include "device/values/codec.hpp"
#include "polling/jobs/composed_write.hpp"
#include "polling/jobs/interlock.hpp"
#include "relay/interlock_group.hpp"

namespace io2mqtt::polling {
namespace {

using Verb = CheckedWrite::Verb;

}  // namespace

CommandJob::CommandJob(LinkedModule& module, QueuedCommand command, uint64_t number)
    : Job(Rank::command, &module),
      module_(module),
      command_(std::move(command)),
      number_(number),
      came_(module.link.now()) {
  if (module.session.layout() && !module.session.layout()->guarded.empty()) note_arrival();
}

/// A command overtakes the ONs that wait for its interlocks, unless it has a mistake.
void CommandJob::note_arrival() {
  const Layout& layout = *module_.session.layout();
  auto writes = check_writes(command_.writes, layout);
  for (size_t index = 0; writes && index < writes->size(); ++index) {
    CheckedWrite& write = (*writes)[index];
    const Point& point = layout.points[write.point];
    if (write.move) {
      planned_moves_.push_back(module_.rules->cover_of(point)->note_order(*write.move, number_));
      if (write.move->action != Action::stop) continue;
      command_.writes[index].value = "STOP";
      const auto relays = module_.module->spec.covers.at(owner_of_rule_point(point)).relays();
      must_go_off_.insert(relays.begin(), relays.end());
    } else if (point.is_guarded()) {
      module_.relays.tell(point.name, [&](Relay& relay) { relay.note_command(number_); });
    }
  }
}

TimePoint CommandJob::earliest() const {
  if (phase_ == Phase::saving) return TimePoint::max();
  // An ON that is no longer wanted is answered without waiting for the end of its pause.
  return !wait_.is_pause || check_on(writes_.at(left_.front()).point) ? wait_.end() : TimePoint();
}

TimePoint CommandJob::deadline() const {
  if (phase_ == Phase::saving) return wait_.end();
  return (is_in_turn_ && has_sent_) || read_back() != nullptr ? TimePoint::max() : write_deadline();
}

void CommandJob::take_turn() {
  is_in_turn_ = true;
  wait_ = {};
  const Progress progress = advance();
  is_in_turn_ = false;
  // review() may have ended it during this turn, after which it planned an ON.
  if (plan_ && (phase_ == Phase::saving || (must_wait(progress) && progress.error().wait->is_pause))) plan_->clear();
  if (phase_ == Phase::saving) return;
  if (!must_wait(progress)) return end(progress);
  wait_ = *progress.error().wait;
  has_paused_ = has_paused_ || wait_.is_pause;
}

void CommandJob::review(TimePoint now) {
  if (phase_ == Phase::saving) {
    if (now >= wait_.end()) answer();
  } else if (is_in_turn_ && has_sent_) {
    return;
  } else if (read_back() != nullptr) {
    if (!module_.is_online()) end(check_rest(now));
  } else if (const Progress able = check_can_go_on(now); !able) {
    end(able);
  }
}

void CommandJob::cancel() {
  if (phase_ != Phase::saving) end(check_rest(module_.link.now()));
  if (!is_over()) answer();
}

/// Why what is left cannot be written, if anything is left.
Progress CommandJob::check_rest(TimePoint now) const {
  return phase_ == Phase::writing && left_.empty() ? Progress() : check_can_go_on(now);
}

Progress CommandJob::check_can_go_on(TimePoint now) const {
  const char* unwritten = has_sent_ ? "the rest was not written" : "nothing was written";
  if (module_.module->is_leaving())
    return fail_as(Outcome::offline, fmt::format("{}; {}", kModuleReconfigured, unwritten));
  if (module_.link.is_stopping) return fail_as(Outcome::offline, fmt::format("{}; {}", kLinkIsClosing, unwritten));
  if (!module_.is_online()) return fail_as(Outcome::offline, module_.publisher.offline_reason());
  if (now < write_deadline()) return {};
  return fail_as(Outcome::expired, has_sent_ ? "the command waited too long; the rest was not written"
                                             : "the command waited 5 s for its turn, and was not written");
}

/// Whether nothing newer speaks against an ON.
Progress CommandJob::check_on(size_t relay) const {
  if (!writer_->is_same_module()) return fail_as(Outcome::offline, kModuleReplaced);
  const TimePoint now = module_.link.now();
  if (module_.module->is_leaving() || module_.link.is_stopping) return check_can_go_on(now);
  const std::string& name = writer_->point_at(relay).name;
  if (module_.relays.at(name).is_overtaken(came_, now)) {
    return fail_as(
        Outcome::superseded,
        fmt::format("{} was not switched on, since a guard, a rule or a STOP has come after the command", name));
  }
  if (const Point& point = writer_->point_at(relay); point.is_controlled && !command_.rule) {
    if (Progress allowed = module_.rules->relay_of(point)->check_user_on(); !allowed) return allowed;
  }
  const auto has_newer_command = [&](const relay::GroupMember& member) {
    return module_.relays.at(writer_->point_at(member.relay).name).last_command() > number_;
  };
  if (!has_paused_ || std::ranges::none_of(relay::group_with(writer_->layout(), relay), has_newer_command)) return {};
  return fail_as(
      Outcome::superseded,
      fmt::format("{} was not switched on, since a newer command for its interlock came while it waited", name));
}

/// Asked at the last moment before each write.
bool CommandJob::may_write() {
  const bool may = phase_ != Phase::saving && (!command_.still_wanted || command_.still_wanted()) &&
                   std::ranges::all_of(plan_->ons(), [&](size_t relay) { return check_on(relay).has_value(); });
  has_sent_ = has_sent_ || may;
  return may;
}

Progress CommandJob::advance() {
  if (writer_) writer_->begin_turn();
  if (phase_ == Phase::checking) {
    if (auto begun = begin(); !begun) return begun;
  }
  if (Progress written = write_all(); must_wait(written)) return written;
  // What went before a failure was written all the same, and the result must tell.
  return writer_->confirm();
}

Progress CommandJob::begin() {
  if (!writer_) {
    if (const auto ready = module_.poller.prepare(); !ready) {
      return failure(after_failed_read(module_, "the module", ready.error()));
    }
    auto writes = check_writes(command_.writes, *module_.session.layout());
    if (!writes) return fail_as(writes.error().outcome, std::move(writes.error().message));
    asked_ = std::move(*writes);
    writer_.emplace(module_, command_.deadline, [this] { return may_write(); });
    plan_.emplace(*writer_, came_, command_.rule);
    if (auto allowed = apply_rules(); !allowed) return allowed;
    const auto acts_each_time = [&](const CheckedWrite& write) {
      return write.verb == Verb::toggle || write.verb == Verb::pulse || write.move ||
             writer_->point_at(write.point).kind == Kind::action;
    };
    if (command_.write_receipt && std::ranges::any_of(asked_, acts_each_time)) {
      command_.write_receipt();
      plan_->save_first();
    }
  }
  if (!writer_->is_same_module()) return fail_as(Outcome::offline, kModuleReplaced);
  return try_connection().and_then([this] { return plan_interlocks(*writer_, writes_); }).map([this] {
    for (size_t index = 0; index < writes_.size(); ++index) left_.push_back(index);
    if (phase_ == Phase::checking) phase_ = Phase::writing;
  });
}

/// Makes `writes_` of what was asked.
Progress CommandJob::apply_rules() {
  for (const CheckedWrite& write : asked_) {
    const Point& point = writer_->point_at(write.point);
    if (write.move) {
      const auto of_relays = module_.rules->cover_of(point)->writes_for(write);
      if (!of_relays) return failure(of_relays.error());
      writes_.insert(writes_.end(), of_relays->begin(), of_relays->end());
      continue;
    }
    writes_.push_back(write);
    if (command_.rule && write.on) writes_.back().pulse_ms += static_cast<uint32_t>(command_.rule->off_after.count());
    if (command_.rule || !point.is_controlled) continue;
    const bool may_switch_on =
        write.on || (write.verb == Verb::toggle && module_.relays.at(point.name).level().is_on() != true);
    if (auto allowed = may_switch_on ? module_.rules->relay_of(point)->check_user_on() : Progress(); !allowed)
      return allowed;
  }
  return {};
}

/// Reads once before the first write, to find a dead connection. A write that begins with a read needs no other.
Progress CommandJob::try_connection() {
  if (writes_.empty()) return {};
  const CheckedWrite& first = writes_.front();
  if (module_.poller.is_trusted() || first.verb == Verb::toggle || first.verb == Verb::set_total ||
      shares_register(writer_->point_at(first.point))) {
    return {};
  }
  const Registers& registers = module_.session.tracker().registers();
  const bool readable = registers.is_read(first.point) && !registers.is_failing(first.point);
  const auto read = readable ? module_.poller.read_point(first.point) : module_.poller.read_all();
  if (read) return {};
  Setback setback = after_failed_read(module_, "the module", read.error());
  // The module's own exception shows as well as a value that the connection works.
  return setback.outcome == Outcome::rejected && module_.is_online() ? Progress() : failure(std::move(setback));
}

/// An ON that is superseded is left out. Any other failure ends the command.
Progress CommandJob::write_all() {
  while (!left_.empty()) {
    std::vector<size_t> done = next_writes();
    Progress written = perform(done);
    if (must_wait(written)) return written;
    // A request that may_write() has stopped comes back as expired. Without the ON at fault, the rest of it may go.
    for (const size_t index : std::vector(done)) {
      if (written || written.error().outcome != Outcome::expired) break;
      if (std::ranges::count(plan_->ons(), writes_[index].point) == 0) continue;
      if (Progress wanted = check_on(writes_[index].point); !wanted) {
        written = std::move(wanted);
        done = {index};
      }
    }
    plan_->clear();
    note(written);
    for (const size_t index : done) std::erase(left_, index);
    if (!written && written.error().outcome != Outcome::superseded) left_.clear();
  }
  return {};
}

/// The next write, and those that go in one request with it.
std::vector<size_t> CommandJob::next_writes() const {
  std::vector<size_t> together{left_.front()};
  const CheckedWrite& first = writes_[left_.front()];
  const std::string& group = writer_->point_at(first.point).write_group;
  if (group.empty() || first.verb == Verb::pulse) return together;
  for (const size_t other : std::span(left_).subspan(1)) {
    const CheckedWrite& write = writes_[other];
    // An interlocked ON waits for the OFFs to be read back.
    if (write.verb == Verb::pulse || needs_interlock(writer_->layout(), write)) continue;
    if (writer_->point_at(write.point).write_group == group) together.push_back(other);
  }
  return together;
}

// The order is: wait, save, read, write. So no pause and no disk stands between a reading and the write that rests on
// it.
Progress CommandJob::perform(const std::vector<size_t>& together) {
  CheckedWrite& write = writes_[together.front()];
  if (!writer_->is_same_module()) return fail_as(Outcome::offline, kModuleReplaced);
  if (write.verb == Verb::set_total) return set_total(write);
  const Layout& layout = writer_->layout();
  if (layout.points[write.point].role == Role::automatic) {
    set_auto(write);
    return {};
  }
  for (const size_t index : together) {
    const Point& point = layout.points[writes_[index].point];
    RuledRelay* const ruled = module_.rules && !command_.rule ? module_.rules->relay_of(point) : nullptr;
    if (ruled == nullptr) continue;
    if (ruled->is_auto() && writes_[index].verb == Verb::set_bool && !writes_[index].on)
      must_go_off_.insert(point.name);
    ruled->take_over();
  }
  const bool is_interlocked = needs_interlock(layout, write);
  if (is_interlocked && layout.points[write.point].kind == Kind::relay) {
    writer_->set_deadline(std::max(writer_->deadline(), command_.deadline + interlock_pause(layout, write.point)));
    if (auto free = check_on(write.point).and_then([&] { return await_pause(*writer_, write.point); }); !free)
      return free;
  }
  if (auto timed = write.move ? time_motor(write) : Progress(); !timed) return timed;
  auto composed = compose(together);
  if (!composed) return failure(std::move(composed.error()));
  return writer_->send(std::move(*composed));
}

/// A motor that is taken to be running is read first, since this write would hide that it has stopped.
Progress CommandJob::time_motor(CheckedWrite& write) {
  const Point& relay = writer_->point_at(write.point);
  if (module_.relays.at(relay.name).level().is_on() == true) {
    if (const auto read = writer_->read(write.point); !read) return failure(read.error());
  }
  return module_.rules->cover_of(relay)->set_run_time(write);
}

Expected<Write, Setback> CommandJob::compose(const std::vector<size_t>& together) {
  const CheckedWrite& first = writes_[together.front()];
  const Point& point = writer_->point_at(first.point);
  std::vector<Change> changes;
  Progress ready;
  if (first.verb == Verb::pulse) {
    ready = plan_->prepare_pulse(first.point, Millis(first.pulse_ms)).map([&](Change change) {
      changes.push_back(std::move(change));
    });
  } else {
    for (const size_t index : together) {
      auto words = words_for(writes_[index]);
      if (!words) return failure(std::move(words.error()));
      changes.push_back(
          {.point = writes_[index].point, .words = std::move(*words), .off_after = Millis(writes_[index].pulse_ms)});
    }
    ready = plan_->prepare(changes);
  }
  if (ready && needs_interlock(writer_->layout(), first)) ready = check_interlock(*writer_, first.point);
  if (!ready) return failure(std::move(ready.error()));
  if (first.verb == Verb::pulse && point.pulse_write && writer_->layout().has_timer(point)) {
    return compose_pulse(point, std::move(changes.front()));
  }
  return compose_write(*writer_, std::move(changes));
}

Expected<std::vector<uint16_t>, Setback> CommandJob::words_for(const CheckedWrite& write) {
  const Point& point = writer_->point_at(write.point);
  const Registers& registers = module_.session.tracker().registers();
  // Pulses up to now are counted by the rule that holds now, before a write moves a counter or changes that rule.
  const bool counts_first = registers.is_read(write.point) && !registers.block_for(write.point);
  bool on = write.on;
  if (write.verb == Verb::toggle || counts_first) {
    const auto held = writer_->read(write.point);
    if (!held) return failure(held.error());
    const Value value = decode(point, *held);
    if (write.verb == Verb::toggle && is_null(value)) {
      return fail_as(Outcome::rejected,
                     fmt::format("{} reads as neither on nor off, so it cannot be toggled", point.name));
    }
    if (write.verb == Verb::toggle) on = value == Value(false);
  }
  return write.verb == Verb::set_words ? write.words : std::vector<uint16_t>{encode_bool(point, on, 0)};
}

Progress CommandJob::set_total(const CheckedWrite& write) {
  // The new total holds all that has been counted up to now. Hours and starts have no register of their own.
  if (!writer_->point_at(write.point).formula) {
    if (const auto held = writer_->read(write.point); !held) return failure(held.error());
  } else if (const auto read = module_.poller.read_all(); !read) {
    return failure(after_failed_read(module_, "the module", read.error()));
  }
  if (phase_ == Phase::saving) return {};
  has_sent_ = true;
  Tracker& tracker = module_.session.tracker();
  const Tracker::Changes changes = tracker.set_total(write.point, write.total, module_.link.instant());
  module_.session.store_totals(Urgency::soon);
  module_.rows.need_save();
  module_.publisher.publish_online(changes);
  kept_.emplace_back(write.point, tracker.value(write.point));
  return {};
}

void CommandJob::set_auto(const CheckedWrite& write) {
  if (phase_ == Phase::saving) return;
  has_sent_ = true;
  RuledRelay& relay = *module_.rules->relay_of(writer_->point_at(write.point));
  relay.set_auto(write.verb == Verb::toggle ? !relay.is_auto() : write.on);
  kept_.emplace_back(write.point, relay.is_auto());
}

void CommandJob::note(const Progress& progress) {
  if (!progress && phase_ != Phase::saving) add_failure(failed_, progress.error());
}

void CommandJob::owe_failed_offs() {
  for (const std::string& name : must_go_off_) {
    module_.relays.tell(name, [&](Relay& relay) {
      if (relay.level().is_on() == false && relay.doubt_until() == TimePoint::min()) return;
      relay.switch_off(OffReason::trigger, command_.rule ? command_.rule->by : "command", module_.link.instant());
    });
  }
}

void CommandJob::end(const Progress& progress) {
  note(progress);
  if (writer_) note(writer_->stop_confirming());
  phase_ = Phase::saving;
  if (module_.rules) {
    if (failed_) owe_failed_offs();
    planned_moves_.clear();
    module_.rules->update();
  }
  if (!writer_) return answer();
  plan_->clear();
  for (const CheckedWrite& write : asked_) {
    if (write.move && !failed_ && writer_->is_same_module()) {
      moved_.emplace_back(write.point, module_.session.tracker().value(write.point));
    }
  }
  const auto save = module_.rows.save();
  // The wait for the disk does not keep a command that has written nothing beyond its deadline.
  wait_ = {std::min(save->asked_at + kLongestSaveWait, has_sent_ ? TimePoint::max() : write_deadline()), save};
  if (module_.link.now() >= wait_.end()) answer();
}

void CommandJob::answer() {
  set_over();
  command_.done(result());
}

/// Only the points that were asked for, since a pulse writes its relay's setting as well.
Result CommandJob::result() const {
  Result result;
  if (!kept_.empty() && wait_.save->on_disk != true) {
    const Point& point = writer_->point_at(kept_.front().first);
    result.warning =
        fmt::format("{} is in force, but not on disk yet, so a restart would lose it; see problems in gateway/info",
                    point.role == Role::none ? "the total" : point.name);
  }
  result.has_written = writer_ && writer_->has_written();
  std::vector<std::string_view> names;
  for (const CheckedWrite& write : asked_) {
    const std::string& name = writer_->point_at(write.point).name;
    const auto add = [&](const PointWriter::Values& values, auto& list) {
      const auto last =
          std::find_if(values.rbegin(), values.rend(), [&](const auto& one) { return one.first == write.point; });
      if (last == values.rend() || writer_->may_have_written(write.point)) return;
      list.emplace_back(name, last->second);
      names.emplace_back(name);
    };
    for (const auto* values : {&kept_, &moved_, &writer_->confirmed()}) add(*values, result.confirmed);
    add(writer_->sent(), result.sent);
  }
  if (!failed_) return result;
  if (writer_) {
    for (const size_t point : writer_->unconfirmed()) result.unconfirmed.push_back(writer_->point_at(point).name);
  }
  result.outcome = failed_->outcome;
  result.message = failed_->message;
  if (result.outcome == Outcome::outcome_unknown) result.message += "; it is not repeated, so look at the state";
  if (!names.empty()) result.message += fmt::format("; done all the same: {}", fmt::join(names, ", "));
  return result;
}

}  // namespace io2mqtt::polling

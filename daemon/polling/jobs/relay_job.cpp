#include "polling/jobs/relay_job.hpp"

#include <algorithm>

#include "device/values/codec.hpp"
#include "polling/jobs/composed_write.hpp"
#include "polling/jobs/write_plan.hpp"
#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

void end_failsafe_on(LinkedModule& module, const std::string& name, TimePoint away_since, const Result& result) {
  if (result.outcome == Outcome::ok) return module.relays.report(Guard::failsafe, name, true);
  const bool written = std::ranges::count(result.unconfirmed, name) > 0;
  const Outcome outcome = result.outcome;
  if (!written && (outcome == Outcome::offline || outcome == Outcome::expired || outcome == Outcome::not_saved)) {
    return module.relays.tell(name, [&](Relay& relay) { relay.retry_failsafe(away_since, module.link.now()); });
  }
  log::error("{}: the failsafe of {} {}, and is not repeated: {}", module.name(), name,
             written ? "may not have worked" : "did not work", result.message);
}

}  // namespace

/// Identifying the module may move a row to another name, or drop it.
TimePoint RelayJob::due() const {
  const auto entry = module_.relays.all().find(name_);
  return entry == module_.relays.all().end() ? TimePoint::max() : entry->second.relay.due();
}

bool RelayJob::is_watched() const {
  const auto entry = module_.relays.all().find(name_);
  return entry != module_.relays.all().end() && entry->second.relay.is_watched();
}

TimePoint RelayJob::earliest() const {
  if (writer_) return read_back_at_;
  const bool is_unreachable = !module_.is_online() && module_.poller.failures() > 0;
  const LinkShare& share = module_.link.share;
  return std::max(due(), is_unreachable ? share.retries_rest_until()
                         : is_watched() ? share.looks_rest_until()
                                        : TimePoint());
}

void RelayJob::review(TimePoint /*now*/) {
  if (!writer_ && due() == TimePoint::max()) set_over();
}

void RelayJob::take_turn() {
  const TimePoint began = module_.link.now();
  const Progress progress = writer_ ? writer_->confirm() : begin();
  if (must_wait(progress) && read_back() != nullptr) {
    read_back_at_ = progress.error().wait->until;
    return;
  }
  writer_.reset();
  if (!progress && !module_.is_online()) module_.link.share.note_unreachable(began, module_.link.now());
  if (progress && is_watched()) module_.link.share.note_look(began, module_.link.now());
  end_try(progress);
}

void RelayJob::choose_task() {
  const bool is_off = module_.relays.at(name_).off_to_write(module_.link.now()).has_value();
  task_ = is_off ? Relay::Task::off : Relay::Task::restore_pulse_time;
}

Progress RelayJob::begin() {
  choose_task();
  if (const auto ready = module_.poller.prepare(); !ready) {
    return failure(after_failed_read(module_, "the module", ready.error()));
  }
  if (due() > module_.link.now()) return {};
  choose_task();
  const auto relay = module_.relays.all().at(name_).point;
  if (!relay) return fail_as(Outcome::unknown_point, "the profile has no such relay");
  writer_.emplace(module_);
  return task_ == Relay::Task::off ? switch_off(*relay) : restore_pulse_time(*writer_, *relay);
}

Progress RelayJob::switch_off(size_t relay) {
  const Point& point = writer_->point_at(relay);
  const Tracker& tracker = module_.session.tracker();
  bool is_readable = tracker.registers().is_read(relay) && !tracker.registers().is_failing(relay);
  // A stop has little time for many relays, so it believes the last poll that one is on.
  const bool is_known_on =
      module_.link.is_stopping && module_.poller.is_trusted() && tracker.value(relay) == Value(true);
  if (const auto read = is_readable && !is_known_on ? writer_->read(relay) : std::span<const uint16_t>(); !read) {
    // Where the module keeps answering the read with an exception, its acknowledgement of the OFF must do.
    if (read.error().outcome != Outcome::rejected || module_.relays.at(name_).failed_tries(task_) == 0) {
      return failure(read.error());
    }
    is_readable = false;
  }
  // The reading may have shown that there is nothing to do.
  const auto value = module_.relays.at(name_).off_to_write(module_.link.now());
  if (!value || (is_readable && module_.session.tracker().value(relay) == Value(*value))) return {};
  const auto told = [this](WriteState state) {
    module_.relays.tell(name_, [&](Relay& owed) { owed.note_due_off(state, module_.link.instant()); });
  };
  auto write = compose_write(*writer_, {{.point = relay, .words = {encode_bool(point, *value, 0)}, .told = told}});
  if (!write) return failure(std::move(write.error()));
  write->reads_back = is_readable;
  return writer_->send(std::move(*write)).and_then([this] { return writer_->confirm(); });
}

void RelayJob::end_try(const Progress& progress) {
  if (progress || !module_.relays.all().contains(name_)) return;
  const TimePoint now = module_.link.now();
  if (const auto& wait = progress.error().wait) {
    return module_.relays.tell(name_, [&](Relay& relay) { relay.postpone(task_, wait->until); });
  }
  if (const Relay& relay = module_.relays.at(name_); relay.failed_tries(task_) == 0 && !module_.link.is_stopping) {
    log::error("{}: cannot {} {}, and will keep trying: {}", module_.name(),
               task_ == Relay::Task::off && relay.needs_gateway() ? "switch off" : "finish the pulse of", name_,
               progress.error().message);
  }
  module_.relays.tell(name_, [&](Relay& relay) { relay.note_failed_try(task_, now); });
}

std::vector<QueuedCommand> begin_failsafes(LinkedModule& module) {
  std::vector<QueuedCommand> ons;
  const Instant now = module.link.instant();
  // The OFFs come first, since an ON waits for those of its interlock.
  for (const bool on : {false, true}) {
    for (const auto& [name, entry] : module.relays.all()) {
      if (entry.relay.is_failsafe_on() != on || module.relays.failsafe_due(name) > now.steady) continue;
      module.relays.tell(name, [&](Relay& relay) { relay.begin_failsafe(now); });
      if (!on) continue;
      const TimePoint since = module.link.broker.away_since.value();
      ons.push_back({.module = module.module,
                     .writes = {{name, true}},
                     .deadline = now.steady + kLongestCommandWait,
                     .done = [&module, relay = name,
                              since](const Result& result) { end_failsafe_on(module, relay, since, result); },
                     .still_wanted = [&link = module.link, since] { return link.broker.away_since == since; }});
    }
  }
  return ons;
}

}  // namespace io2mqtt::polling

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

TimePoint RelayJob::earliest() const {
  if (writer_) return read_back_at_;
  const bool rests = was_unreachable_ && module_.poller.failures() > 0;
  return std::max(module_.relays.due(), rests ? module_.link.share.retries_rest_until() : TimePoint());
}

void RelayJob::review(TimePoint /*now*/) {
  if (!writer_ && module_.relays.due() == TimePoint::max()) set_over();
}

void RelayJob::take_turn() {
  const TimePoint began = module_.link.now();
  const Progress progress = writer_ ? writer_->confirm() : begin();
  if (must_wait(progress) && hold() == Hold::writes) {
    read_back_at_ = progress.error().wait->until;
    return;
  }
  writer_.reset();
  was_unreachable_ = !progress && !module_.is_online();
  if (was_unreachable_) module_.link.share.note_unreachable(began, module_.link.now());
  end_try(progress);
}

/// An OFF goes before a pulse time that is to be put back.
bool RelayJob::choose_relay() {
  const TimePoint now = module_.link.now();
  const auto urgency = [now](const auto& one) {
    const Relay& relay = one.second.relay;
    return std::pair(!relay.off_to_write(now).has_value(), relay.due());
  };
  if (module_.relays.due() > now) return false;
  name_ = std::ranges::min_element(module_.relays.all(), {}, urgency)->first;
  return true;
}

Progress RelayJob::begin() {
  if (!choose_relay()) return {};
  if (const auto ready = module_.poller.prepare(); !ready) {
    return failure(after_failed_read(module_, "the module", ready.error()));
  }
  // Identifying the module may have moved a row to another name, or dropped it.
  if (!choose_relay()) return {};
  const auto relay = module_.relays.all().at(name_).point;
  if (!relay) return fail_as(Outcome::unknown_point, "the profile has no such relay");
  writer_.emplace(module_);
  const bool is_off = module_.relays.at(name_).off_to_write(module_.link.now()).has_value();
  return is_off ? switch_off(*relay) : restore_pulse_time(*writer_, *relay);
}

Progress RelayJob::switch_off(size_t relay) {
  const Point& point = writer_->point_at(relay);
  bool is_readable = !point.write_only && !module_.session.tracker().registers().is_failing(relay);
  if (const auto read = is_readable ? writer_->read(relay) : std::span<const uint16_t>(); !read) {
    // Where the module keeps answering the read with an exception, its acknowledgement of the OFF must do.
    if (read.error().outcome != Outcome::rejected || module_.relays.at(name_).failed_tries() == 0) {
      return failure(read.error());
    }
    is_readable = false;
  }
  // The reading may have shown that there is nothing to do.
  const auto value = module_.relays.at(name_).off_to_write(module_.link.now());
  if (!value || (is_readable && module_.session.tracker().value(relay) == Value(*value))) return {};
  const auto told = [this](WriteEnd end) {
    module_.relays.tell(name_, [&](Relay& owed) { owed.note_due_off(end, module_.link.instant()); });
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
    return module_.relays.tell(name_, [&](Relay& relay) { relay.postpone(wait->until, now); });
  }
  if (const Relay& relay = module_.relays.at(name_); relay.failed_tries() == 0) {
    const std::string& message = progress.error().message;
    log::error("{}: cannot {} {}, and will keep trying: {}", module_.name(),
               relay.owes_off(now) && relay.needs_gateway() ? "switch off" : "finish the pulse of", name_,
               message.substr(0, message.find(kNotRepeated)));
  }
  module_.relays.tell(name_, [&](Relay& relay) { relay.note_failed_try(now); });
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

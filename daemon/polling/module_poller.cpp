// A module's availability, its polls, and what is published and stored of them. How it is identified and written to is
// in module_session.cpp, and what it keeps about relays in module_relays.cpp.
#include "polling/module_poller.hpp"

#include <algorithm>

#include "device/values/payload.hpp"
#include "polling/interlock.hpp"
#include "util/log.hpp"
#include "util/prefetch.hpp"
#include "util/text.hpp"

namespace io2mqtt::polling {
namespace {

/// One late reply spoils two polls: its own and the next.
constexpr unsigned kFailuresToGoOffline = 3;
/// Enough to find out four blocks that keep failing.
constexpr unsigned kPartialPollsToGoOffline = 10;
constexpr Millis kPostponedPause = 250ms;
constexpr Millis kLongestPostponement = 1min;

PollError poll_error_of(const modbus::Error& error) {
  using enum modbus::Error::Kind;
  if (error.lost_connection()) return PollError::connect;
  return error.kind == timeout     ? PollError::timeout
         : error.kind == exception ? PollError::exception
                                   : PollError::garbled;
}

/// Whether the profile, if there is one, has defaults that the timing does not follow.
bool has_other_defaults(const Profile* profile, const Timing& timing) {
  if (profile == nullptr) return false;
  const ProfileDefaults& own = profile->defaults;
  return own.poll.value_or(timing.poll) != timing.poll || own.timeout.value_or(timing.timeout) != timing.timeout ||
         own.gap.value_or(timing.gap) != timing.gap;
}

}  // namespace

ModulePoller::ModulePoller(ModulePtr module, std::shared_ptr<Layouts> layouts, LinkContext& link)
    : module_(std::move(module)),
      layouts_(std::move(layouts)),
      link_(link),
      access_(link.client, link.reconnector, target_of(module_->spec)),
      schedule_(module_->spec.timing, link.group, link.seed + target().unit_id),
      status_(module_->snapshot().status) {
  const ModuleMemory memory = link_.host.recall(*module_);
  model_ = memory.model;
  serial_number_ = memory.serial_number;
  totals_lost_ = memory.totals_lost;
  has_failsafe_ =
      std::ranges::any_of(module_->spec.points, [](const auto& one) { return one.second.guards.failsafe.has_value(); });
  take_over_relay_records(memory);
  // What it was last time lets commands be checked, and its points be announced, while it is away.
  const ModuleSpec& spec = module_->spec;
  if (const Profile* profile = layouts_->catalog().by_model(spec.model.empty() ? model_ : spec.model)) {
    ModuleStatus known = status();
    known.layout = layouts_->get(*profile, spec);
    publish({}, std::move(known));
  }
}

void ModulePoller::dialled_in(std::string caller, uint8_t unit_id, Framing framing) {
  caller_ = std::move(caller);
  access_.target().unit_id = module_->spec.unit_id.value_or(unit_id);
  access_.target().framing = framing;
}

void ModulePoller::set_layouts(std::shared_ptr<Layouts> layouts) {
  layouts_ = std::move(layouts);
  // The lack of a profile may be why it is offline.
  if (!is_online()) schedule_.restart(link_.client.now());
}

void ModulePoller::go_offline(const std::string& reason) {
  abandon_poll();
  session_ = 0;
  const bool was_offline = status().availability == Availability::offline;
  if (was_offline && reason == status().error) return;
  if (!was_offline || new_reasons_.allows(link_.client.now())) log::warning("{} is offline: {}", name(), reason);
  ModuleStatus offline = status();
  offline.availability = Availability::offline;
  offline.error = reason;
  offline.caller = caller_;
  offline.unit_id = target().unit_id;
  publish({}, std::move(offline));
}

void ModulePoller::begin_poll(PollSchedule::Poll poll) {
  if (!is_online()) poll.refresh = poll.retry = true;
  if (poll.refresh || needs_full_poll_) poll.extent = ReadExtent::all;
  tracker_->registers().begin_poll(poll.extent, poll.pace, poll.retry);
  prefetch(module_->stats);
  poll_ = poll;
  poll_began_ = link_.client.now();
  last_trouble_.reset();
}

Expected<void, Trouble> ModulePoller::poll_step(std::optional<Millis> timeout) {
  const TimePoint answered_at = access_.answered_at();
  if (auto ready = prepare(false, timeout); !ready) return fail_poll(std::move(ready.error()));
  if (access_.answered_at() != answered_at) timeout.reset();
  if (!poll_) {
    const Registers& registers = tracker_->registers();
    begin_poll(schedule_.next(link_.client.now(), registers.refused_count() > 0, registers.failing_count() > 0));
  }
  if (tracker_->registers().next_read()) {
    if (auto read = read_next_block(timeout); !read) return read;
    if (!poll_ || tracker_->registers().next_read()) return {};
  }
  return end_poll();
}

Expected<void, Trouble> ModulePoller::read_next_block(std::optional<Millis> timeout) {
  const Block block = *tracker_->registers().next_read();
  auto words =
      access_.read(block, {.clears = tracker_->is_cleared_by(block), .timeout = timeout}, prepare_same_module());
  // Another module has answered on a new connection, and gets a poll of its own.
  if (!poll_) return {};
  Registers& registers = tracker_->registers();
  if (words) {
    busy_since_.reset();
    registers.take_reply(*words);
    return {};
  }

  const auto& cause = words.error().cause;
  const TimePoint time = link_.client.now();
  if (cause && cause->kind == modbus::Error::Kind::postponed && time < poll_began_ + kLongestPostponement) {
    schedule_.set_due(time + kPostponedPause);
    return {};
  }
  if (!cause || !cause->may_have_left()) return fail_poll(std::move(words.error()));
  // Some devices end the connection at a read that they cannot answer. Where the gateway can dial again, that counts
  // against the block as silence does.
  if (cause->lost_connection() && link_.reconnector.kind() != LinkKind::dialled) {
    return fail_poll(std::move(words.error()));
  }
  if (cause->is_busy()) {
    if (!busy_since_) busy_since_ = time;
    if (time < *busy_since_ + target().timeout) {
      schedule_.set_due(time + next_pause(std::chrono::floor<Millis>(time - *busy_since_)));
      return {};
    }
  }
  busy_since_.reset();
  if (!registers.take_failure(reply_from(*cause))) return fail_poll(std::move(words.error()));
  last_trouble_ = std::move(words.error());
  return {};
}

Expected<void, Trouble> ModulePoller::end_poll() {
  Registers& registers = tracker_->registers();
  if (!registers.is_poll_complete()) return fail_poll(std::move(*last_trouble_));
  const size_t failing = registers.failing_count();
  registers.end_poll();
  const PollSchedule::Poll poll = *std::exchange(poll_, std::nullopt);
  const Instant time = now();
  module_->stats.count_poll(time.steady - poll_began_);
  schedule_.answered(time.steady, poll, failing > 0);
  failures_ = partial_polls_ = 0;
  if (poll.extent == ReadExtent::all) needs_full_poll_ = false;

  const Tracker::Changes changes = tracker_->digest(time, poll.refresh);
  if (const auto urgency = tracker_->unsaved()) remember(*urgency);
  for (const Event& event : changes.events) link_.host.event(*module_, event);
  note_relay_readings(std::nullopt, poll_began_);

  const size_t left_out = registers.refused_count() + registers.failing_count();
  if (left_out > left_out_ && is_online()) doubt_setup();
  // Settings that came back with the rest have yet to be read.
  if (left_out < left_out_ && poll.extent != ReadExtent::all) needs_full_poll_ = true;
  if (std::exchange(left_out_, left_out) != left_out || poll.extent == ReadExtent::all || changes.settings ||
      changes.warnings_may_differ || (changes.state && !layout_->guarded.empty())) {
    publish(changes, online_status());
  } else if (changes.state || !changes.events.empty()) {
    publish(changes, std::nullopt);
  }
  return {};
}

void ModulePoller::abandon_poll() {
  busy_since_.reset();
  if (!std::exchange(poll_, std::nullopt)) return;
  tracker_->registers().abandon_poll();
  tracker_->digest_failure(now());
  if (const auto urgency = tracker_->unsaved()) remember(*urgency);
}

void ModulePoller::finish() {
  abandon_poll();
  // The relay may be commanded under another name, and an OFF that was kept under this one would undo that one day.
  const bool drops_offs = module_->fate == Module::Fate::removed && !relays_.empty();
  for (auto& [relay, record] : relays_) {
    if (drops_offs) record = {.own_pulse_ms = record.own_pulse_ms, .address = record.address};
  }
  std::erase_if(relays_, [](const auto& one) { return one.second.is_empty(); });
  if (tracker_ || drops_offs) remember(drops_offs ? Urgency::soon : Urgency::batched);
}

void ModulePoller::take_late_reading(Block block, std::span<const uint16_t> words) {
  if (!tracker_) return;
  tracker_->digest_late_reply(block, words, now());
  if (const auto urgency = tracker_->unsaved()) remember(*urgency);
}

Expected<void, Trouble> ModulePoller::fail_poll(Trouble trouble) {
  const bool answered = poll_ && tracker_->registers().has_answered();
  abandon_poll();
  // A module that answers some requests is there, and the next polls may show that only one block fails.
  if (answered && trouble.cause && ++partial_polls_ < kPartialPollsToGoOffline) {
    count_failure(trouble);
    failures_ = 1;
    schedule_.failed(link_.client.now(), true);
  } else {
    failures_ = answered && trouble.cause && !trouble.cause->is_busy() ? kFailuresToGoOffline : failures_;
    note_failure(trouble);
  }
  return failure(std::move(trouble));
}

void ModulePoller::count_failure(const Trouble& trouble) {
  log::debug("{}: {}", name(), trouble.text);
  const auto& cause = trouble.cause;
  if (cause && cause->kind != modbus::Error::Kind::unsent) {
    ++module_->stats.errors.at(static_cast<size_t>(poll_error_of(*cause)));
  }
  if (tracker_) tracker_->counters().note_break();
}

void ModulePoller::note_failure(const Trouble& trouble) {
  count_failure(trouble);
  const auto& cause = trouble.cause;
  // A module that says that it is busy is there.
  if (!cause || !cause->is_busy() || !is_online()) ++failures_;
  if (!cause || !is_online() || failures_ >= kFailuresToGoOffline) go_offline(trouble.text);
  schedule_.failed(link_.client.now(), is_online());
}

Expected<void, Trouble> ModulePoller::finish_poll() {
  const TimePoint give_up = link_.client.now() + 2 * target().timeout;
  while (poll_) {
    if (schedule_.due() > give_up) {
      return fail_poll(trouble_from({modbus::Error::Kind::postponed}, target().unit_id));
    }
    if (busy_since_ || schedule_.due() > link_.client.now()) link_.client.exchanger().wait_until(schedule_.due());
    if (auto step = poll_step(); !step) return step;
  }
  return {};
}

Expected<void, Trouble> ModulePoller::read_all() {
  const uint32_t generation = generation_;
  if (auto ready = finish_poll().and_then([this] { return prepare(); }); !ready) return ready;
  begin_poll({.extent = ReadExtent::all});
  schedule_.set_due(poll_began_);
  auto done = finish_poll();
  if (done && generation != generation_) return failure(Trouble{kModuleReplaced, {}});
  return done;
}

Expected<void, Trouble> ModulePoller::read_point(size_t point) {
  const auto block = tracker_->registers().block_for(point);
  if (!block) return read_all();
  const uint32_t generation = generation_;
  // A router may have forgotten a connection that was idle, and then only a new one works.
  const bool was_idle = failures_ == 0 && !is_trusted() && link_.reconnector.kind() == LinkKind::dialled;
  auto words = access_.read(*block, {.urgent = true}, prepare_same_module());
  if (!words && was_idle && words.error().cause && words.error().cause->kind == modbus::Error::Kind::timeout) {
    link_.client.transport().close();
    words = access_.read(*block, {.urgent = true}, prepare_same_module());
  }
  if (!words && (generation != generation_ || !words.error().cause || !words.error().cause->is_refusal())) {
    // A block that is known to fail says nothing new about the module.
    if (generation == generation_ && !tracker_->registers().is_failing(point)) note_failure(words.error());
    return failure(std::move(words.error()));
  }
  failures_ = 0;
  tracker_->registers().store(point, words.value_or(std::span<const uint16_t>()));
  note_relay_readings(block, link_.client.exchanger().sent_at());
  if (!is_online()) return {};
  const Tracker::Changes changes = tracker_->digest_read_back(*block, link_.host.wall_time());
  publish(changes, changes.settings || (changes.state && !layout_->guarded.empty()) ? std::optional(online_status())
                                                                                    : std::nullopt);
  return {};
}

bool ModulePoller::set_total(size_t point, Total total) {
  const Tracker::Changes changes = tracker_->set_total(point, total, link_.host.wall_time());
  remember(Urgency::soon);
  const bool on_disk = link_.host.save_now();
  publish(changes, online_status());
  return on_disk;
}

void ModulePoller::remember_before_writing() {
  remember(Urgency::soon);
  must_save_ = true;
}

void ModulePoller::await_saved() {
  if (std::exchange(must_save_, false)) link_.host.save_now();
}

void ModulePoller::remember(Urgency urgency) {
  ModuleMemory memory{.model = model_, .serial_number = serial_number_, .totals_lost = totals_lost_};
  save_relay_records(relays_, module_->spec, link_.host.boot_id(), memory);
  if (tracker_) tracker_->save(memory);
  link_.host.remember(*module_, memory, std::min(urgency, Urgency::soon));
}

ModuleStatus ModulePoller::online_status() const {
  ModuleStatus online{
      Availability::online,         "", layout_, identity_, caller_, target().unit_id, tracker_->warnings(totals_lost_),
      interlock_problems(*tracker_)};
  online.warnings.insert(online.warnings.end(), online.problems.begin(), online.problems.end());
  if (!write_trouble_.empty()) {
    online.warnings.push_back("it has no point that can be read, and did not answer the last write: " + write_trouble_);
  }
  if (module_->spec.model.empty() &&
      has_other_defaults(layouts_->catalog().by_model(layout_->model), module_->spec.timing)) {
    online.warnings.push_back(fmt::format(
        R"(the "defaults" of its profile are not in force; add "model": {} to its entry)", quote(layout_->model)));
  }
  return online;
}

void ModulePoller::publish(const Tracker::Changes& changes, std::optional<ModuleStatus> new_status) {
  if (new_status && *new_status == status()) new_status.reset();
  if (!new_status && !changes.state && !changes.settings && changes.events.empty()) return;
  if (new_status && new_status->availability == Availability::online) {
    if (!is_online() || status().identity != identity_) {
      log::info("{} is online: {}{}, {}", name(), layout_->model,
                identity_ ? fmt::format(", serial number {}", identity_->serial_number) : "",
                address_text(module_->spec, *new_status));
    }
    for (const std::string& warning : new_status->warnings) {
      if (std::ranges::count(status().warnings, warning) == 0) log::warning("{}: {}", name(), warning);
    }
  }
  if (new_status) status_ = std::make_shared<const ModuleStatus>(std::move(*new_status));
  is_online_ = status().availability == Availability::online;
  ModuleSnapshot snapshot = module_->snapshot();
  snapshot.status = status_;
  if (changes.state) snapshot.state = changes.state;
  if (changes.settings) snapshot.settings = changes.settings;
  module_->update(std::move(snapshot));
  link_.host.changed(*module_);
}

}  // namespace io2mqtt::polling

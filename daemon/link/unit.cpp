#include "link/unit.hpp"

#include <algorithm>

#include "device/payload.hpp"
#include "util/log.hpp"

namespace io2mqtt {
namespace {

/// One late reply spoils two polls: its own and the next.
constexpr unsigned kFailuresToGoOffline = 3;
constexpr Millis kConnectionTrustedFor = 2s;
/// Nobody swaps a module on an RS485 line in less.
constexpr Seconds kShortestSwap = 15s;
constexpr auto kNewReasonLogInterval = 10min;

PollError poll_error_of(const WireError& error) {
  switch (error.kind) {
    case WireError::Kind::timeout: return PollError::timeout;
    case WireError::Kind::garbled: return PollError::garbled;
    case WireError::Kind::exception: return PollError::exception;
    default: return PollError::connect;
  }
}

}  // namespace

Unit::Unit(ModulePtr module, std::shared_ptr<Layouts> layouts, const LinkHandlers& handlers, unsigned slot)
    : module_(std::move(module)),
      layouts_(std::move(layouts)),
      handlers_(handlers),
      schedule_(module_->spec.timing, slot),
      memory_(handlers.recall(*module_)),
      status_(*module_->snapshot().status) {
  memory_.counters.clear();
  // What it was last time lets commands be checked, and its points be announced, while it is away.
  const ModuleSpec& spec = module_->spec;
  if (const Profile* profile = layouts_->catalog().by_model(spec.model.empty() ? memory_.model : spec.model)) {
    status_.layout = layouts_->get(*profile, spec);
    publish({}, true);
  }
}

// A router may have forgotten an idle connection, or the module restarted. Were a write the first to find out, its
// outcome would be unknown; after a read it can go out on a new connection.
bool Unit::is_trusted(TimePoint now) const {
  const bool on_bus = std::holds_alternative<OnBus>(module_->spec.route);
  return recognised_ && failures_ == 0 && now - answered_at_ < (on_bus ? kShortestSwap : kConnectionTrustedFor);
}

void Unit::connected() {
  recognised_ = false;
  if (tracker_) tracker_->counters().note_break();
}

void Unit::dialled_in(std::string caller, uint8_t unit_id) {
  status_.caller = std::move(caller);
  status_.unit_id = module_->spec.unit_id.value_or(unit_id);
}

void Unit::go_offline(const std::string& reason) {
  connected();
  const bool was_offline = std::exchange(status_.availability, Availability::offline) == Availability::offline;
  if (was_offline && reason == status_.error) return;
  status_.error = reason;
  if (!was_offline || Clock::now() >= reason_logged_at_ + kNewReasonLogInterval) {
    log::warning("{} is offline: {}", module_->spec.name, reason);
    if (was_offline) reason_logged_at_ = Clock::now();
  }
  publish({}, true);
}

Expected<void, Trouble> Unit::read(Wire& wire, ReadExtent at_least, std::optional<Millis> first_timeout) {
  const Target aim{status_.unit_id, first_timeout.value_or(target().timeout)};
  // On a serial line no connection ends when a module is swapped, and between slow polls no request fails either.
  // Over Modbus TCP, a unit id of its own is the sign of a module on a gateway's serial line.
  const bool on_serial_line = wire.framing() == Framing::rtu || status_.unit_id != 1;
  if (identity_ && on_serial_line && Clock::now() - answered_at_ >= kShortestSwap) recognised_ = false;
  if (!recognised_) {
    auto recognition = recognise(wire, aim, module_->spec, *layouts_);
    if (!recognition) {
      note_failure(recognition.error());
      return failure(std::move(recognition.error()));
    }
    adopt(std::move(*recognition));
  }

  const TimePoint start = Clock::now();
  Registers& registers = tracker_->registers();
  const size_t refused = registers.refused_count();
  const bool first = !read_since_recognised_;
  const bool refresh = !is_online() || schedule_.refresh_due(start);
  const ReadExtent extent =
      first || refresh ? ReadExtent::all : std::max(at_least, schedule_.extent(start, refused > 0));
  const WireResult result = read_registers(wire, first && identity_ ? target() : aim, registers, extent);
  const Instant now = Instant::now();
  if (!result) {
    tracker_->digest_failure(now);
    if (const auto urgency = tracker_->counters().unsaved()) remember(*urgency);
    Trouble trouble = trouble_from(result.error(), aim);
    note_failure(trouble);
    return failure(std::move(trouble));
  }

  module_->stats.count_poll(now.steady - start);
  schedule_.answered(now.steady, extent, refresh);
  failures_ = 0;
  answered_at_ = now.steady;
  read_since_recognised_ = true;
  const Tracker::Changes news = tracker_->digest(now, refresh);
  if (const auto urgency = tracker_->counters().unsaved()) remember(*urgency);
  for (const Event& event : news.events) handlers_.event(*module_, event);

  const bool status_may_differ = extent == ReadExtent::all || news.settings || registers.refused_count() != refused;
  if (status_may_differ) renew_status();
  if (status_may_differ || news.state || !news.events.empty()) publish(news, status_may_differ);
  return {};
}

void Unit::renew_status() {
  const ModuleStatus before =
      std::exchange(status_, {Availability::online, "", tracked_layout_, identity_, status_.caller, status_.unit_id,
                              tracker_->warnings(memory_.totals_lost)});
  if (before.availability != Availability::online || before.identity != identity_) {
    log::info("{} is online: {}{}, {}", module_->spec.name, tracked_layout_->model,
              identity_ ? fmt::format(", serial number {}", identity_->serial_number) : "",
              address_text(module_->spec, status_));
  }
  for (const auto& warning : status_.warnings) {
    if (std::count(before.warnings.begin(), before.warnings.end(), warning) == 0) {
      log::warning("{}: {}", module_->spec.name, warning);
    }
  }
}

void Unit::note_failure(const Trouble& trouble) {
  ++failures_;
  log::debug("{}: {}", module_->spec.name, trouble.text);
  const bool unsent = trouble.cause && trouble.cause->kind == WireError::Kind::unsent;
  if (trouble.cause && !unsent) ++module_->stats.errors.at(static_cast<size_t>(poll_error_of(*trouble.cause)));
  if (!trouble.cause || !is_online() || failures_ >= kFailuresToGoOffline) go_offline(trouble.text);
  // A connection that the module closed while it was idle costs no poll: the link dials again at once.
  if (!unsent || !is_online()) schedule_.failed(Clock::now(), is_online());
}

void Unit::adopt(Recognition recognition) {
  const uint32_t serial_number = recognition.identity ? recognition.identity->serial_number : 0;
  const std::string& model = recognition.layout->model;
  const bool other = memory_.model != model || memory_.serial_number != serial_number;
  const bool replaced = other && !memory_.model.empty();
  if (replaced) {
    log::warning("{} was replaced: it was {} with serial number {}, and is now {} with {}; its totals go on",
                 module_->spec.name, memory_.model, memory_.serial_number, model, serial_number);
    memory_.pulses.clear();
  }
  if (replaced || !tracker_ || (tracked_layout_ != recognition.layout && *tracked_layout_ != *recognition.layout)) {
    tracked_layout_ = recognition.layout;
    ModuleMemory kept = handlers_.recall(*module_);
    if (replaced) kept.forget_raw_counts();
    tracker_ = std::make_unique<Tracker>(tracked_layout_, kept);
    schedule_.restart(Clock::now());
  }
  if (other) {
    memory_.model = model;
    memory_.serial_number = serial_number;
    remember(Urgency::soon);
  }
  identity_ = std::move(recognition.identity);
  recognised_ = true;
  read_since_recognised_ = false;
}

bool Unit::set_total(size_t point, Total total) {
  const Tracker::Changes news = tracker_->set_total(point, total, Instant::now().wall);
  const bool on_disk = remember(Urgency::now);
  renew_status();
  publish(news, true);
  return on_disk;
}

bool Unit::remember(Urgency urgency) {
  ModuleMemory whole = memory_;
  tracker_->counters().save(whole);
  return handlers_.remember(*module_, whole, urgency);
}

void Unit::publish(const Tracker::Changes& news, bool status_may_differ) {
  ModuleSnapshot snapshot = module_->snapshot();
  const bool new_status = status_may_differ && *snapshot.status != status_;
  if (!new_status && !news.state && !news.settings && news.events.empty()) return;
  if (new_status) snapshot.status = std::make_shared<const ModuleStatus>(status_);
  if (news.state) snapshot.state = news.state;
  if (news.settings) snapshot.settings = news.settings;
  module_->update(std::move(snapshot));
  handlers_.changed(*module_);
}

}  // namespace io2mqtt

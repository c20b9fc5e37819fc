#include "polling/model/recorder.hpp"

#include <algorithm>

#include "device/values/payload.hpp"

namespace io2mqtt::polling::model {
namespace {

Item item_of(const RequestedWrite& requested) {
  Item item{.point = requested.point, .target = Target::raw_count};
  if (requested.point != "count_raw" && !requested.point.starts_with(kCover)) {
    item.relay = relay_named(requested.point);
    item.target = requested.point.ends_with("_ms")   ? Target::pulse_time
                  : requested.point.ends_with("_on") ? Target::power_on
                                                     : Target::relay;
  }
  if (requested.pulse) item.verb = Item::Verb::pulse;
  if (requested.value == Value("toggle")) item.verb = Item::Verb::toggle;
  item.value = static_cast<uint16_t>(as_number(requested.value).value_or(requested.value == Value(true) ? 1 : 0));
  return item;
}

std::string options_text(const PointOptions& options) {
  const RelayGuards& guards = options.guards;
  std::string text = options.invert == true ? " inverted" : "";
  if (guards.gateway_pulse) text += " gateway_pulse";
  if (guards.max_on) text += fmt::format(" max_on={}", guards.max_on->count());
  if (guards.failsafe) text += fmt::format(" failsafe={}", guards.failsafe->value);
  if (!guards.interlock.empty()) text += fmt::format(" interlock={}", guards.interlock_pause.count());
  return guards.off_at_stop ? text + " off_at_stop" : text;
}

}  // namespace

void Recorder::begin_process(bool follows_boot) {
  History& history = world_.history;
  history.timeout = wire_.timeout;
  history.has_transaction_ids = wire_.kind.numbered;
  history.exchange = wire_.longest_exchange();
  history.hindrances.push_back(
      {{history.processes.empty() ? kStart : history.processes.back().span.to, world_.now()}, Hindrance::Kind::start});
  history.processes.push_back({{world_.now()}, follows_boot});
}

void Recorder::end_process(bool has_crashed) {
  History& history = world_.history;
  history.processes.back().span.to = world_.now();
  history.processes.back().has_crashed = has_crashed;
  for (const auto& [module, instance] : std::exchange(instances_, {}))
    history.instances.at(instance).span.to = world_.now();
  for (CommandRecord& command : history.commands) {
    if (!has_crashed && command.span.to == kNever) throw BrokenPromise("a stop answers every command");
    command.span.to = std::min(command.span.to, world_.now());
  }
  end_outage();
}

void Recorder::note_configuration(const std::vector<ModuleSpec>& entries, int line) {
  for (const DeviceModel& device : wire_.devices) {
    if (device.line != line || std::ranges::count(entries, device.home, &ModuleSpec::unit_id) == 0) {
      ++assignments_[device.index];
    }
  }
}

void Recorder::note_joined(const Module& module, ProfileEdits edits, bool is_store_unread) {
  History& history = world_.history;
  const ModuleSpec& spec = module.spec;
  const auto is_meant = [&](const DeviceModel& one) { return one.line == wire_.line && one.home == spec.unit_id; };
  const size_t device = std::ranges::find_if(wire_.devices, is_meant)->index;
  // Rows that are stored under another name are dropped if the module has run before they could be read.
  const auto has_other_name = [&](const Instance& one) { return one.device == device && one.name != spec.name; };
  if (is_store_unread && std::ranges::any_of(history.instances, has_other_name)) ++assignments_[device];
  Instance instance{{world_.now()}, spec.name, device, assignments_[device], history.processes.size() - 1};
  instance.has_other_names = edits.renames_relays;
  instance.has_other_counter = edits.has_other_counter;
  for (size_t relay = 0; relay < kRelays; ++relay) {
    const auto options = spec.points.find(relay_name(relay, edits));
    if (options != spec.points.end()) instance.guards.at(relay) = options->second.guards;
  }
  history.poll = spec.timing.poll;
  instances_[&module] = history.instances.size();
  history.instances.push_back(std::move(instance));
  world_.note("{} joins, for device {}", spec.name, device + 1);
  for (const auto& [name, options] : spec.points) {
    if (world_.keeps_transcript) world_.note("{} {}:{}", spec.name, name, options_text(options));
  }
  world_.hinder(Hindrance::Kind::start, world_.now());
}

Instance* Recorder::instance_of(const Module& module) {
  const auto found = instances_.find(&module);
  return found == instances_.end() ? nullptr : &world_.history.instances.at(found->second);
}

void Recorder::note_reload(const std::vector<ModuleSpec>& entries, int line) {
  for (const auto& [module, index] : instances_) {
    const auto is_same = [&spec = module->spec](const ModuleSpec& entry) {
      return entry.name == spec.name && entry.unit_id == spec.unit_id;
    };
    Instance& instance = world_.history.instances.at(index);
    // One that is only waiting to hand over to its successor is no longer in the configuration.
    if (module->is_leaving()) continue;
    if (line == wire_.devices.at(instance.device).line && std::ranges::any_of(entries, is_same)) continue;
    instance.given_up_at = std::min(instance.given_up_at, world_.now());
    note_leaving(*module);
  }
}

void Recorder::note_leaving(const Module& module) {
  if (Instance* instance = instance_of(module)) instance->leaves_at = std::min(instance->leaves_at, world_.now());
}

void Recorder::note_left(const Module& module) {
  Instance* instance = instance_of(module);
  if (instance == nullptr) return;
  world_.note("{} has left", instance->name);
  instance->span.to = world_.now();
  instances_.erase(&module);
}

void Recorder::note_published(const Module& module) {
  Instance* instance = instance_of(module);
  if (instance == nullptr) throw BrokenPromise("a module that has left publishes nothing");
  const ModuleSnapshot snapshot = module.snapshot();
  Publication publication{world_.now(), snapshot.status->availability == Availability::online};
  if (snapshot.state) {
    for (const auto& [index, value] : snapshot.state->values) {
      const Point& point = snapshot.state->layout->points[index];
      if (is_null(value)) continue;
      if (point.kind == Kind::relay) {
        publication.relays.at(relay_named(point.name)) = value == Value(true);
      } else if (point.role == Role::cover || point.role == Role::gate) {
        publication.cover = std::get<std::string>(value);
      } else if (point.role == Role::position) {
        publication.position = std::get<int64_t>(value);
      } else if (point.kind == Kind::counter) {
        publication.total = std::get<int64_t>(value);
      } else if (snapshot.state->layout->model == "model" &&
                 std::get<int64_t>(value) / 4 * 4 != tag_of(instance->device + 1, point.address)) {
        throw BrokenPromise(fmt::format("a value was read for its own point: {} of {}", point.name, instance->name));
      }
    }
  }
  if (world_.keeps_transcript) {
    std::string relays;
    for (const auto& on : publication.relays) relays += !on ? '-' : *on ? '1' : '0';
    if (!module.spec.covers.empty())
      relays += fmt::format(" {} at {}", publication.cover, publication.position.value_or(-1));
    world_.note("{} publishes {}, total {} {}", instance->name, relays, publication.total.value_or(-1),
                publication.is_online ? "" : "offline: " + snapshot.status->error);
  }
  instance->publications.push_back(publication);
}

void Recorder::note_event(const Module& module, const Event& event) {
  if (event.type == Event::Type::guard) {
    world_.note("{}: event of {} for {}", module.spec.name, guard_name(event.guard), event.point);
  } else if (event.type == Event::Type::rule) {
    world_.note("{}: {} is set to {} by {}", module.spec.name, event.point, value_json(event.set_to), event.by);
    world_.history.rule_events.push_back({world_.now(), event.point, event.set_to, event.by});
  }
}

void Recorder::end_outage() {
  auto& outages = world_.history.outages;
  if (!outages.empty()) outages.back().span.to = std::min(outages.back().span.to, world_.now());
}

void Recorder::note_session() {
  world_.note("a session with the broker begins");
  world_.history.sessions.push_back(world_.now());
  end_outage();
}

void Recorder::note_outage(bool follows_session) {
  world_.note("an outage of the broker begins");
  world_.history.outages.push_back({{world_.now()}, world_.history.processes.size() - 1, follows_session});
}

size_t Recorder::note_command(const Module& module, const std::vector<RequestedWrite>& writes, bool is_masters) {
  auto& commands = world_.history.commands;
  CommandRecord command{{world_.now()}, instances_.at(&module), {}, is_masters};
  for (const RequestedWrite& one : writes) {
    world_.note("{} {} for {}: {} {}{}", is_masters ? "client's write" : "command", commands.size(), module.spec.name,
                one.point, one.pulse ? "pulse " : "", world_.keeps_transcript ? value_json(one.value) : "");
    command.items.push_back(item_of(one));
  }
  commands.push_back(std::move(command));
  return commands.size() - 1;
}

void Recorder::note_result(size_t command, const Result& result) {
  if (world_.keeps_transcript) world_.note("result of {}: {}", command, result_json(result));
  CommandRecord& answered = world_.history.commands.at(command);
  if (answered.result) throw BrokenPromise("a command gets one result");
  answered.span.to = world_.now();
  answered.result = result;
}

}  // namespace io2mqtt::polling::model

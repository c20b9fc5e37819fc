#include "polling/model/gateway_model.hpp"

#include <algorithm>

#include "util/log.hpp"

namespace io2mqtt::polling::model {
namespace {

/// What the Modbus server's reply to a write tells its client, in the words of a command's result.
Result result_of(const ForwardedReply& reply, const std::string& point) {
  const bool is_exception = reply.body.size() == 3;
  if (!is_exception) return {.sent = {{point, Value()}}};
  if (reply.end == ForwardedReply::End::silent || (reply.end == ForwardedReply::End::answered && reply.body[2] == 4)) {
    return {.outcome = Outcome::outcome_unknown, .message = reply.problem, .unconfirmed = {point}};
  }
  if (reply.end == ForwardedReply::End::answered) return {Outcome::rejected, "the module refused it"};
  return {reply.end == ForwardedReply::End::refused ? Outcome::read_only : Outcome::offline, reply.problem};
}

}  // namespace

GatewayModel::GatewayModel(World& world, WireModel& wire, const ModuleSpec& spec)
    : store(world), world_(world), wire_(wire), recorder_(world, wire) {
  log::set_level(log::Level::none);
  for (const DeviceModel& device : wire.devices) {
    ModuleSpec& entry = configuration.entries.emplace_back(spec);
    entry.name = fmt::format("m{}", device.unit);
    entry.unit_id = device.unit;
  }
}

void GatewayModel::run_until(TimePoint time) {
  run_until([] { return false; }, time - world_.now());
}

bool GatewayModel::run_until(const std::function<bool()>& done, Duration longest) {
  const TimePoint end = world_.now() + longest;
  TimePoint last = world_.now();
  for (int idle_steps = 0; !done(); ++idle_steps) {
    if (world_.now() >= end) return false;
    if (std::exchange(last, world_.now()) != world_.now()) idle_steps = 0;
    if (idle_steps > 1000) throw BrokenPromise("the gateway does not take turn after turn while no time passes");
    step(end);
  }
  return true;
}

void GatewayModel::step(TimePoint until) {
  if (!is_running_ && world_.now() < start_at_) return void(world_.step(std::min(start_at_, until)));
  if (!is_running_) return start();
  try {
    if (must_crash_) throw Crash();
    if (link_->step(until)) return;
    if (is_stopping_) return end(false);
    open_link();
    join_waiting();
  } catch (const Crash&) {
    end(true);
  }
}

void GatewayModel::later(Duration wait, std::function<void()> work) {
  world_.after(wait, [this, processes = world_.history.processes.size(), work = std::move(work)] {
    if (is_running_ && processes == world_.history.processes.size()) work();
  });
}

void GatewayModel::start() {
  world_.note("the gateway starts{}", must_boot_ ? " after a boot" : "");
  recorder_.begin_process(std::exchange(must_boot_, false));
  is_running_ = true;
  is_stopping_ = has_tried_broker_ = must_crash_ = must_reload_ = must_restart_all_ = false;
  broker_ = {};
  later(first_try, [this] {
    has_tried_broker_ = true;
    tell_broker();
  });
  store.open([this] {
    must_restart_all_ = true;
    reload();
  });
  applied_ = configuration;
  watchers_ = control::Watchers(configuration.entries);
  open_link();
  reload_ = {configuration, plan_reload({}, specs_of(configuration), nullptr, *layouts(configuration.edits),
                                        [](const Module&) { return false; })};
  go_on_with_reload();
}

void GatewayModel::end(bool has_crashed) {
  world_.note("the gateway {}", has_crashed ? "crashes" : "has stopped");
  is_running_ = false;
  recorder_.end_process(has_crashed);
  store.close(!has_crashed);
  link_.reset();
  reload_.reset();
  modules_.clear();
  on_link_.clear();
  waiting_.clear();
  start_at_ = world_.now() + restart_wait;
  if (!must_boot_) return;
  world_.after(restart_wait / 2, [this] {
    world_.boot();
    ++boot_id_;
  });
}

void GatewayModel::open_link() {
  link_.reset();
  wire_.line = applied_.line;
  link_ = std::make_unique<LinkModel>(world_, wire_, *this);
  link_->with_scheduler([this](PollScheduler& scheduler) { scheduler.note_broker(broker_); });
}

void GatewayModel::stop() {
  if (!is_running_ || std::exchange(is_stopping_, true)) return;
  world_.note("the gateway is told to stop");
  world_.history.processes.back().stop = {world_.now(), link_->stop()};
}

void GatewayModel::crash(bool boot) {
  if (!is_running_) return;
  must_crash_ = true;
  must_boot_ = boot;
  later(0s, [] { throw Crash(); });
}

void GatewayModel::set_broker(bool is_up) {
  if (std::exchange(is_broker_up_, is_up) != is_up && is_running_ && has_tried_broker_) tell_broker();
}

void GatewayModel::tell_broker() {
  is_broker_up_ ? recorder_.note_session() : recorder_.note_outage(broker_.had_session);
  broker_ = {is_broker_up_ ? std::nullopt : std::optional(world_.steady()), broker_.had_session || is_broker_up_};
  link_->with_scheduler([this](PollScheduler& scheduler) { scheduler.note_broker(broker_); });
}

void GatewayModel::step_wall_clock(Duration step) {
  world_.note("the wall clock steps");
  world_.history.wall_steps.push_back(world_.now());
  wall_step_ += step;
}

std::map<std::string, ModuleSpec> GatewayModel::specs_of(const Configuration& files) const {
  std::map<std::string, ModuleSpec> specs;
  const WireKind& kind = wire_.kind;
  for (ModuleSpec spec : files.entries) {
    const std::string line = std::to_string(files.line);
    if (kind.serial) spec.bus_device = "/dev/tty" + line;
    spec.route = kind.serial     ? Route(OnBus{"bus"})
                 : kind.dials_in ? Route(DialIn{.greeting = "hello" + line})
                                 : Route(Dialled{"host" + line, 502, kind.framing});
    spec.bus_framing = kind.framing;
    spec.check_transaction_id = kind.numbered;
    spec.timing.timeout = wire_.timeout;
    specs.emplace(spec.name, spec);
  }
  return specs;
}

void GatewayModel::reload(uint8_t unit) {
  for (ModuleSpec& entry : configuration.entries) entry.timing.refresh += entry.unit_id == unit ? 1s : 0s;
  reload();
}

// The steps are those of polling/reload.hpp. A reload that comes during another follows it.
void GatewayModel::reload() {
  must_reload_ = true;
  if (!is_running_ || is_stopping_ || reload_) return;
  world_.note("a reload begins");
  recorder_.note_reload(configuration.entries, configuration.line);
  must_reload_ = false;
  watchers_ = control::Watchers(configuration.entries);
  const bool restarts_all = std::exchange(must_restart_all_, false);
  const auto must_restart = [restarts_all](const Module&) { return restarts_all; };
  reload_ = {configuration,
             plan_reload(modules_, specs_of(configuration), layouts(applied_.edits).get(),
                         *layouts(configuration.edits), must_restart),
             world_.now() + kLastOffsWithin, restarts_all};
  for (const ModulePtr& module : reload_->plan.owing) remove(module, Module::Fate::given_up);
  later(kLastOffsWithin, [this] { go_on_with_reload(); });
  go_on_with_reload();
}

void GatewayModel::go_on_with_reload() {
  const auto is_on_link = [this](const ModulePtr& module) { return std::ranges::count(on_link_, module) > 0; };
  if (!reload_ || is_stopping_) return;
  if (world_.now() < reload_->give_up && std::ranges::any_of(reload_->plan.owing, is_on_link)) return;
  const auto heirs = reload_->restarts_all ? std::vector<ModuleSpec>() : reload_->plan.joining;
  const Reload plan = std::move(reload_->plan);
  applied_ = std::move(reload_->configuration);
  reload_.reset();
  for (const ModulePtr& module : plan.given_up) remove(module, Module::Fate::gone);
  for (const ModulePtr& module : plan.reconfigured) remove(module, Module::Fate::reconfigured);
  std::erase_if(modules_, &Module::is_leaving);
  std::erase_if(waiting_, &Module::is_leaving);
  for (const ModuleSpec& spec : plan.joining) waiting_.push_back(modules_.emplace_back(std::make_shared<Module>(spec)));
  recorder_.note_configuration(applied_.entries, applied_.line);
  settle_orphans(
      store, [this](const std::string& name) { return find_module(name) != nullptr; }, heirs);
  link_->with_scheduler([this](PollScheduler& scheduler) { scheduler.set_layouts(layouts(applied_.edits)); });
  if (applied_.line != wire_.line) link_->stop();
  join_waiting();
  if (must_reload_) reload();
}

void GatewayModel::remove(const ModulePtr& module, Module::Fate fate) {
  const bool was_leaving = module->is_leaving();
  module->fate = fate;
  recorder_.note_leaving(*module);
  if (was_leaving || std::ranges::count(on_link_, module) == 0) return;
  link_->with_scheduler([&](PollScheduler& scheduler) {
    scheduler.remove(module, [this, module] {
      recorder_.note_left(*module);
      later(0s, [this, module] {
        std::erase(on_link_, module);
        go_on_with_reload();
        join_waiting();
      });
    });
  });
}

void GatewayModel::join_waiting() {
  if (link_->is_stopping()) return;
  std::erase_if(waiting_, [this](const ModulePtr& module) {
    const auto has_its_name = [&](const ModulePtr& other) { return other->spec.name == module->spec.name; };
    if (module->is_leaving() || std::ranges::any_of(on_link_, has_its_name)) return false;
    on_link_.push_back(module);
    recorder_.note_joined(*module, applied_.edits, store.is_unread());
    link_->with_scheduler([&](PollScheduler& scheduler) { scheduler.add({module, layouts(applied_.edits)}); });
    return true;
  });
}

ModulePtr GatewayModel::find(uint8_t unit) const {
  const auto found = std::ranges::find_if(modules_, [&](const ModulePtr& one) { return one->spec.unit_id == unit; });
  return found != modules_.end() && recorder_.is_on_link(**found) ? *found : nullptr;
}

void GatewayModel::submit(uint8_t unit, std::vector<RequestedWrite> writes, std::function<void(Result)> done) {
  const ModulePtr module = find(unit);
  if (!module) return;
  const size_t command = recorder_.note_command(*module, writes, false);
  QueuedCommand queued{module, std::move(writes), world_.steady() + kLongestCommandWait};
  queued.done = [this, command, done = std::move(done)](Result result) {
    recorder_.note_result(command, result);
    if (done) done(std::move(result));
  };
  queued.still_wanted = [this, command] { return (wire_.asker = command).has_value(); };
  link_->with_scheduler([&](PollScheduler& scheduler) { scheduler.submit(std::move(queued)); });
}

Result GatewayModel::command(std::string_view payload, uint8_t unit) {
  std::optional<Result> result;
  submit(unit, parse_command(payload, std::nullopt).value().writes, [&](Result given) { result = std::move(given); });
  run_until([&] { return result || !is_running_; });
  return result.value_or(Result{Outcome::outcome_unknown, "crashed"});
}

void GatewayModel::forward(const std::string& request, std::function<void(const std::string&)> answered) {
  if (is_running_ && !link_->is_stopping()) link_->forward(request, std::move(answered));
}

void GatewayModel::serve(const std::string& request, std::function<void(const std::string&)> answered,
                         const std::vector<RequestedWrite>& meaning) {
  const ModulePtr module = find(static_cast<uint8_t>(request.front()));
  if (!module) return;
  ForwardedRequest forwarded{.module = module, .body = request, .deadline = world_.steady() + kLongestCommandWait};
  forwarded.done = [answered = std::move(answered)](const ForwardedReply& reply) { answered(reply.body); };
  if (!meaning.empty()) {
    const size_t command = recorder_.note_command(*module, meaning, true);
    forwarded.may_write = true;
    forwarded.still_wanted = [this, command] { return (wire_.asker = command).has_value(); };
    forwarded.done = [this, command, point = meaning.front().point,
                      done = forwarded.done](const ForwardedReply& reply) {
      recorder_.note_result(command, result_of(reply, point));
      done(reply);
    };
  }
  link_->with_scheduler([&](PollScheduler& scheduler) { scheduler.forward(std::move(forwarded)); });
}

bool GatewayModel::all_online() const {
  return is_running_ && !is_stopping_ && !reload_ && std::ranges::all_of(modules_, &Module::is_online);
}

Value GatewayModel::value(std::string_view point, uint8_t unit) const {
  const ModuleSnapshot snapshot = module(unit).snapshot();
  for (const auto& reading : {snapshot.state, snapshot.settings}) {
    if (!reading) continue;
    for (const auto& [index, held] : reading->values) {
      if (reading->layout->points[index].name == point) return held;
    }
  }
  return {};
}

WallTime GatewayModel::wall_time() const {
  return WallTime(
      std::chrono::duration_cast<WallTime::duration>(500000h + world_.now().time_since_epoch() + wall_step_));
}

void GatewayModel::tell_watcher(const std::string& name, std::function<void(PollScheduler&, const Module&)> news) {
  const ModulePtr watcher = find_module(name);
  if (!watcher) return;
  later(0s, [this, watcher, news = std::move(news)] {
    link_->with_scheduler([&](PollScheduler& scheduler) { news(scheduler, *watcher); });
  });
}

void GatewayModel::changed(const Module& module) {
  for (const std::string& name : watchers_.of_levels(module.spec.name)) tell_watcher(name, &PollScheduler::note_source);
  recorder_.note_published(module);
  if (published) published(module);
}

void GatewayModel::event(const Module& module, const Event& event) {
  for (const std::string& name : watchers_.of_event(module.spec.name, event)) {
    tell_watcher(name, [source = module.spec.name, event](PollScheduler& scheduler, const Module& watcher) {
      scheduler.note_edge(watcher, source, event);
    });
  }
  recorder_.note_event(module, event);
  events.push_back(event);
}

ModulePtr GatewayModel::find_module(const std::string& name) const {
  const auto found = std::ranges::find_if(modules_, [&](const ModulePtr& one) { return one->spec.name == name; });
  return found == modules_.end() ? nullptr : *found;
}

void GatewayModel::when_saved(std::function<void(bool)> done) { store.when_saved(link_->with_review(std::move(done))); }

}  // namespace io2mqtt::polling::model

#include "service/gateway.hpp"

#include "device/values/payload.hpp"
#include "util/log.hpp"

namespace io2mqtt::service {
namespace {

constexpr Millis kBusCountsInterval = 5s;

// A stop takes under 3 s. The links get a little more than PollScheduler::stop() allows them.
constexpr Millis kLinksStopWithin = 1900ms;
constexpr Millis kPublisherStopsWithin = 2300ms;
constexpr Millis kStoreClosesWithin = 2700ms;

}  // namespace

Gateway::Gateway(Config config, const std::function<void()>& wake, std::function<void()> still_opening)
    : config_(std::move(config)),
      state_dir_(config_.state_dir),
      editor_(wake),
      store_(state_dir_, config_.store, store_handlers(wake, std::move(still_opening))),
      publisher_(config_.mqtt, config_.home_assistant, store_.instance(), store_.outbox(), store_.key_values(),
                 publisher_handlers()),
      links_(loop_, link_handlers()),
      listeners_(loop_, links_,
                 [this, wake](ModuleSpec spec, std::function<void(Expected<void>)> done) {
                   applier_.ask_to_admit(std::move(spec), std::move(done));
                   wake();
                 }),
      buses_(loop_, publisher_, [this, wake] {
        if (!buses_changed_.exchange(true)) wake();
      }) {
  outbox_reader_ = &publisher_;
  history_at_ = Clock::now() + config_.store.history;
  editor_.set_config(config_);
  explorer_.set_config(config_);
  applier_.apply(config_);
  publisher_.start();
  open_console();
  modbus_servers_.open(config_.modbus_servers);
}

store::Store::Handlers Gateway::store_handlers(const std::function<void()>& wake, std::function<void()> still_opening) {
  return {.outbox_ready =
              [this] {
                if (mqtt::client::Publisher* publisher = outbox_reader_) publisher->outbox_ready();
              },
          .totals_found =
              [this, wake] {
                totals_found_ = true;
                wake();
              },
          .still_opening = std::move(still_opening)};
}

link::LinkHandlers Gateway::link_handlers() {
  return {.changed = [this](const Module& module) { publisher_.module_changed(module); },
          .event =
              [this](const Module& module, const Event& event) {
                fleet_.note(module.spec.name, Fleet::Log::events, store_.add_event(module.spec.name, event));
              },
          .is_configured = [this](const std::string& name) { return fleet_.find(name) != nullptr; },
          .rows = store_,
          .when_saved = [this](std::function<void(bool)> done) { store_.when_saved(std::move(done)); }};
}

mqtt::client::Publisher::Handlers Gateway::publisher_handlers() {
  return {.command = [this](IncomingCommand request) { router_.route(std::move(request)); },
          .get =
              [this](const std::string& name) {
                if (const ModulePtr module = fleet_.find(name)) links_.refresh(module);
              },
          .bus_tx = [this](const std::string& bus, const std::string& bytes) { buses_.transmit(bus, bytes); },
          .overview = [this] { return overview(); },
          .session_changed = [this](bool connected) { links_.note_broker(connected); }};
}

bridge::ModbusServers::Handlers Gateway::server_handlers() {
  return {.find = [this](const std::string& name) { return fleet_.find(name); },
          .forward = [this](polling::ForwardedRequest request) { links_.forward(std::move(request)); },
          .written = [this](const std::string& name) { publisher_.command_ended(name); }};
}

void Gateway::open_console() {
  console_.reset();
  if (!config_.http.enabled) return;
  console_ = std::make_unique<web::Console>(
      config_.http,
      web::Console::Handlers{
          .overview = [this] { return overview(); },
          .modules = [this] { return fleet_.all(); },
          .module = [this](const std::string& name) { return fleet_.find(name); },
          .recent_events = [this](const std::string& name) { return fleet_.recent(name, Fleet::Log::events); },
          .recent_results = [this](const std::string& name) { return fleet_.recent(name, Fleet::Log::results); },
          .trend = [this](const std::string& name) { return fleet_.trend(name); },
          .raw_numbers =
              [this](const ModulePtr& module, const std::function<void(const web::Console::Numbers&)>& done) {
                links_.with_scheduler(
                    module->spec.route,
                    [module, done](polling::PollScheduler& scheduler) { done(scheduler.unscaled_numbers(*module)); },
                    [done] { done({}); });
              },
          .frames = [this](const std::string& bus) { return buses_.frames(bus); },
          .command =
              [this](IncomingCommand request) {
                request.reply = [this, name = request.module, reply = std::move(request.reply)](const Result& result) {
                  if (result.outcome != Outcome::unknown_module) publisher_.command_ended(name);
                  reply(result);
                };
                router_.route(std::move(request));
              },
          .catalog = [this] { return editor_.catalog(); },
          .entry = [this](config::EntryKind kind, const std::string& name) { return editor_.find(kind, name); },
          .change_entry = [this](auto change, auto done) { editor_.submit(std::move(change), std::move(done)); },
          .explore = [this](const auto& request, const auto& reply) { explorer_.answer(request, reply); },
          .healthy = [this] { return is_healthy(); }});
}

void Gateway::reconfigure(Config config) {
  const bool new_console = config.http != config_.http;
  config_ = std::move(config);
  editor_.set_config(config_);
  explorer_.set_config(config_);
  store_.reconfigure(config_.store);
  history_at_ = std::min(history_at_, Clock::now() + config_.store.history);
  modbus_servers_.close_all_but(config_.modbus_servers);
  const auto changes = applier_.apply(config_);
  if (!changes) return;
  publisher_.reconfigure(config_.mqtt, config_.home_assistant);
  if (new_console) open_console();
  modbus_servers_.open(config_.modbus_servers);
  std::string problem;
  if (config_.state_dir != state_dir_) {
    problem = fmt::format("the store stays in {} until the gateway is restarted; stop it, move the files, and start it",
                          state_dir_);
    log::warning("{}", problem);
  }
  set_problem(reload_problem_, std::move(problem));
  log::info("reloaded: {} modules added, {} changed, {} removed", changes->added, changes->changed, changes->removed);
}

void Gateway::note_failed_reload(std::string why) { set_problem(reload_problem_, std::move(why)); }

void Gateway::set_problem(std::string& problem, std::string text) {
  const std::scoped_lock lock(mutex_);
  problem = std::move(text);
}

void Gateway::attend(TimePoint now) {
  editor_.run(config_, [this](Config changed) { reconfigure(std::move(changed)); });
  if (totals_found_.exchange(false)) applier_.apply(config_, true);
  if (buses_changed_.exchange(false) || now >= bus_counts_at_) {
    bus_counts_at_ = now + kBusCountsInterval;
    buses_.publish();
  }
  applier_.admit_waiting();
  if (config_.store.history > 0s && now >= history_at_) {
    history_at_ = std::max<TimePoint>(history_at_ + config_.store.history, now);
    keep_history();
  }
  if (console_ && now >= trends_at_) {
    trends_at_ = now + kTrendStep;
    fleet_.sample_trends(now);
  }
  set_problem(console_problem_, console_ ? console_->problem() : "");
  console_stalled_ = console_ && console_->stalled(now);
}

void Gateway::keep_history() {
  const auto states = fleet_.take_changed_states();
  if (publisher_.status().connected) return;
  for (const auto& [name, state] : states) store_.add_history(name, reading_json(*state));
}

bool Gateway::stop() {
  const TimePoint start = Clock::now();
  explorer_.begin_stop();
  const bool links_stopped = links_.stop(start + kLinksStopWithin);
  // Until now, since a module that hangs up after a few replies needs a new call for its last OFFs.
  listeners_.stop();
  const bool publisher_stopped = publisher_.stop(start + kPublisherStopsWithin);
  store_.close(start + kStoreClosesWithin);
  outbox_reader_ = nullptr;
  return links_stopped && publisher_stopped && explorer_.stopped_by(start + kLinksStopWithin) &&
         Clock::now() < start + kPublisherStopsWithin;
}

Overview Gateway::overview() const {
  const Fleet::Census census = fleet_.census();
  Overview overview{.instance = store_.instance(),
                    .started = started_,
                    .modules_online = census.online,
                    .broker = publisher_.status(),
                    .store = store_.status(),
                    .buses = buses_.statuses(),
                    .modbus_servers = modbus_servers_.statuses(),
                    .refusals = listeners_.refusals(),
                    .problems = listeners_.problems()};
  overview.modules_offline = std::max(fleet_.size(), overview.modules_online) - overview.modules_online;
  const auto add = [&](const std::string& problem) {
    if (!problem.empty()) overview.problems.push_back(problem);
  };
  for (const std::string& problem : census.problems) add(problem);
  add(links_.problem());
  add(overview.store.error);
  add(overview.broker.conflict);
  for (const std::string& problem : overview.broker.problems) add(problem);
  for (const BusStatus& bus : overview.buses) {
    if (!bus.error.empty()) add(fmt::format("bus {}: {}", bus.name, bus.error));
    for (const BridgeStatus& bridge : bus.bridges) add(bridge.error);
  }
  for (const ModbusServerStatus& server : overview.modbus_servers) add(server.error);
  const std::scoped_lock lock(mutex_);
  add(console_problem_);
  add(reload_problem_);
  return overview;
}

bool Gateway::is_healthy() const {
  const TimePoint now = Clock::now();
  return !publisher_.stalled(now) && !store_.stalled(now) && !loop_.stalled(now) && !links_.stalled() &&
         !console_stalled_;
}

}  // namespace io2mqtt::service

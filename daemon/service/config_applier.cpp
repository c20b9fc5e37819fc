#include "service/config_applier.hpp"

#include <algorithm>
#include <set>
#include <sstream>

#include "config/load.hpp"
#include "service/stop_signal.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::service {
namespace {

/// Its notes go by module name, and hold "SERIAL_NUMBER UNIT_ID".
constexpr const char* kAdmittedSection = "admitted";
constexpr Millis kStopIsNoticedWithin = 20ms;

}  // namespace

std::optional<ConfigApplier::Changes> ConfigApplier::apply(const Config& config, bool renew_all) {
  if (is_cut_short_) return std::nullopt;
  std::map<std::string, ModuleSpec> specs;
  std::set<std::string> names;
  dial_in::DialInRegistry registry;
  for (ModuleSpec& spec : wanted(config)) {
    registry.add(spec, *config.catalog);
    names.insert(spec.name);
    specs.emplace(spec.name, std::move(spec));
  }
  const bool new_catalog = !layouts_ || layouts_->catalog() != *config.catalog;
  const auto layouts = new_catalog ? std::make_shared<Layouts>(config.catalog) : layouts_;
  const auto must_restart = [&](const Module& module) {
    const auto* on_bus = std::get_if<OnBus>(&module.spec.route);
    return renew_all || (on_bus != nullptr && !buses_.stays(on_bus->bus, config.buses));
  };
  polling::Reload reload = polling::plan_reload(fleet_.all(), std::move(specs), layouts_.get(), *layouts, must_restart);
  is_cut_short_ = !send_last_offs(reload.owing);
  if (is_cut_short_) return std::nullopt;

  const size_t before = fleet_.size();
  remove(reload, names);
  Changes changes{.added = names.size() - fleet_.size(), .removed = before - fleet_.size()};
  changes.changed = reload.joining.size() - changes.added;
  // While the store could not be read, a command may have come for such a relay under its new name.
  const std::vector<ModuleSpec> no_heirs;
  polling::settle_orphans(
      store_, [&](const std::string& name) { return names.contains(name); }, renew_all ? no_heirs : reload.joining);
  if (new_catalog) {
    layouts_ = layouts;
    links_.set_layouts(layouts_);
  }
  defaults_ = config.defaults;
  std::vector<polling::Member> joining;
  for (ModuleSpec& spec : std::exchange(reload.joining, {})) joining.push_back(make_member(std::move(spec)));
  links_.change(buses_.set(config.buses), std::move(joining));
  listeners_.set(config.listeners, std::move(registry), layouts_);
  return changes;
}

/// False if a stop has come meanwhile, which goes on with them.
bool ConfigApplier::send_last_offs(const std::vector<ModulePtr>& modules) {
  if (modules.empty()) return true;
  for (const ModulePtr& module : modules) module->fate = Module::Fate::given_up;
  const auto left = links_.remove(modules);
  const TimePoint give_up = Clock::now() + polling::kLastOffsWithin;
  while (left.wait_for(kStopIsNoticedWithin) != std::future_status::ready && Clock::now() < give_up) {
    if (is_stop_pending()) return false;
  }
  return true;
}

/// `names` are those of the new configuration.
void ConfigApplier::remove(const polling::Reload& reload, const std::set<std::string>& names) {
  std::vector<ModulePtr> on_links = reload.reconfigured;
  for (const ModulePtr& module : reload.reconfigured) module->fate = Module::Fate::reconfigured;
  for (const ModulePtr& module : reload.given_up) {
    if (module->fate.exchange(Module::Fate::gone) == Module::Fate::stays) on_links.push_back(module);
    if (names.contains(module->spec.name)) continue;
    fleet_.erase(module->spec.name);
    publisher_.remove_module(module->spec.name);
  }
  links_.remove(on_links);
}

/// The configured modules, and those that a listener admitted, for as long as one accepts any and no entry claims them.
std::vector<ModuleSpec> ConfigApplier::wanted(const Config& config) {
  std::vector<ModuleSpec> specs = config.modules;
  std::set<std::string> names;
  std::set<std::optional<uint32_t>> serial_numbers;
  for (const ModuleSpec& spec : specs) {
    names.insert(spec.name);
    if (const auto* dial_in = std::get_if<DialIn>(&spec.route)) serial_numbers.insert(dial_in->serial_number);
  }
  accepts_any_ = std::any_of(config.listeners.begin(), config.listeners.end(),
                             [](const ListenerConfig& listener) { return listener.accept_any; });
  for (const auto& [name, note] : key_values_.notes(kAdmittedSection)) {
    uint32_t serial_number = 0;
    unsigned unit_id = 0;
    if (accepts_any_ && std::istringstream(note) >> serial_number >> unit_id && !names.contains(name) &&
        !serial_numbers.contains(serial_number)) {
      specs.push_back({.name = name,
                       .route = DialIn{serial_number, {}},
                       .unit_id = static_cast<uint8_t>(unit_id),
                       .timing = config.defaults});
    } else {
      key_values_.erase_note(kAdmittedSection, name);
    }
  }
  return specs;
}

polling::Member ConfigApplier::make_member(ModuleSpec spec) {
  const auto module = std::make_shared<Module>(std::move(spec));
  fleet_.put(module);
  publisher_.add_module(module);
  return {module, layouts_};
}

void ConfigApplier::ask_to_admit(ModuleSpec spec, std::function<void(Expected<void>)> done) {
  const std::scoped_lock lock(mutex_);
  to_admit_.emplace_back(std::move(spec), std::move(done));
}

void ConfigApplier::admit_waiting() {
  std::unique_lock lock(mutex_);
  auto waiting = std::exchange(to_admit_, {});
  lock.unlock();
  for (auto& [spec, done] : waiting) done(admit(std::move(spec)));
}

Expected<void> ConfigApplier::admit(ModuleSpec spec) {
  if (is_cut_short_) return failure("the gateway is stopping");
  if (!accepts_any_) return failure("no listener accepts any module since the last reload");
  if (fleet_.find(spec.name)) return failure(fmt::format("its name {} is taken; configure it", quote(spec.name)));
  if (fleet_.size() >= kMaxModules) return failure(fmt::format("the limit of {} modules is reached", kMaxModules));
  log::info("dial-in: admitted {}", spec.name);
  key_values_.write_note(kAdmittedSection, spec.name,
                         fmt::format("{} {}", *std::get<DialIn>(spec.route).serial_number, *spec.unit_id));
  spec.timing = defaults_;
  links_.change({}, {make_member(spec)});
  listeners_.add(spec);
  return {};
}

}  // namespace io2mqtt::service

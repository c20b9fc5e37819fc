#include "service/config_applier.hpp"

#include <algorithm>
#include <set>
#include <sstream>

#include "config/load.hpp"
#include "service/last_offs.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::service {
namespace {

/// Its notes go by module name, and hold "SERIAL_NUMBER UNIT_ID".
constexpr const char* kAdmittedSection = "admitted";

}  // namespace

ConfigApplier::Changes ConfigApplier::apply(const Config& config, bool renew_all) {
  std::map<std::string, ModuleSpec> specs;
  dial_in::DialInRegistry registry;
  for (ModuleSpec& spec : wanted(config)) {
    registry.add(spec, *config.catalog);
    specs.emplace(spec.name, std::move(spec));
  }
  const bool new_catalog = !layouts_ || layouts_->catalog() != *config.catalog;
  // Once the gateway has run, a command may have come for such a relay under its new name.
  if (!layouts_ || renew_all) hand_over_offs(store_, specs, !layouts_);

  Changes changes;
  std::vector<ModulePtr> leaving;
  std::vector<ModulePtr> given_up;
  for (const ModulePtr& module : fleet_.all()) {
    const auto spec = specs.find(module->spec.name);
    const auto* on_bus = std::get_if<OnBus>(&module->spec.route);
    const bool stays = !renew_all && spec != specs.end() && spec->second == module->spec &&
                       (on_bus == nullptr || buses_.stays(on_bus->bus, config.buses)) &&
                       !(new_catalog && profile_differs(*module, *config.catalog));
    if (stays) {
      specs.erase(spec);
      continue;
    }
    leaving.push_back(module);
    module->fate = spec == specs.end() ? Module::Fate::removed : Module::Fate::replaced;
    if (spec == specs.end() || !is_same_device(*module, spec->second)) given_up.push_back(module);
    ++(spec == specs.end() ? changes.removed : changes.changed);
  }
  changes.added = specs.size() - changes.changed;

  for (const ModulePtr& module : leaving) {
    if (specs.contains(module->spec.name)) continue;
    fleet_.erase(module->spec.name);
    publisher_.remove_module(module->spec.name);
  }
  if (new_catalog) {
    layouts_ = std::make_shared<Layouts>(config.catalog);
    links_.set_layouts(layouts_);
  }
  defaults_ = config.defaults;
  std::vector<polling::Member> joining;
  for (; !specs.empty(); specs.erase(specs.begin())) joining.push_back(make_member(std::move(specs.begin()->second)));
  send_last_offs(links_, given_up);
  links_.change(leaving, buses_.set(config.buses), std::move(joining));
  listeners_.set(config.listeners, std::move(registry), layouts_);
  return changes;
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

bool ConfigApplier::profile_differs(const Module& module, const Catalog& catalog) const {
  const auto status = module.snapshot().status;
  // One that was never identified has nothing that rests on a profile, and looks into the new catalog when it is.
  if (!status->layout) return false;
  const auto profile_in = [&](const Catalog& profiles) {
    const bool identified = module.spec.model.empty() && status->identity;
    return identified ? profiles.by_identity(status->identity->name) : profiles.by_model(status->layout->model);
  };
  const Profile* before = profile_in(layouts_->catalog());
  const Profile* after = profile_in(catalog);
  return before == nullptr || after == nullptr ? before != after : *before != *after;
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
  if (!accepts_any_) return failure("no listener accepts any module since the last reload");
  if (fleet_.find(spec.name)) return failure(fmt::format("its name {} is taken; configure it", quote(spec.name)));
  if (fleet_.size() >= kMaxModules) return failure(fmt::format("the limit of {} modules is reached", kMaxModules));
  log::info("dial-in: admitted {}", spec.name);
  key_values_.write_note(kAdmittedSection, spec.name,
                         fmt::format("{} {}", *std::get<DialIn>(spec.route).serial_number, *spec.unit_id));
  spec.timing = defaults_;
  links_.change({}, {}, {make_member(spec)});
  listeners_.add(spec);
  return {};
}

}  // namespace io2mqtt::service

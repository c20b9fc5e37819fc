#include "control/watchers.hpp"

#include "control/triggers.hpp"

namespace io2mqtt::control {

std::vector<RuleSource> sources_of(const ModuleSpec& module) {
  std::vector<RuleSource> sources;
  const auto add_inputs = [&](const std::string& owner, const std::vector<Trigger>& triggers) {
    for (const Trigger& trigger : triggers) sources.push_back({owner, trigger.input, false});
  };
  for (const auto& [name, options] : module.points) {
    add_inputs(name, options.triggers);
    if (options.control) sources.push_back({name, options.control->by, true});
    if (options.control && options.control->unless) sources.push_back({name, *options.control->unless, true});
  }
  for (const auto& [name, cover] : module.covers) {
    add_inputs(name, cover.triggers);
    if (cover.is_gate()) sources.push_back({name, cover.closed, true});
  }
  return sources;
}

Watchers::Watchers(std::span<const ModuleSpec> modules) {
  std::set<std::string_view> with_model;
  for (const ModuleSpec& module : modules) {
    if (!module.model.empty()) with_model.insert(module.name);
  }
  for (const ModuleSpec& module : modules) {
    for (const RuleSource& source : sources_of(module)) {
      const std::string& watched = source.name.module_or(module.name);
      if (source.is_level || !with_model.contains(watched)) of_levels_[watched].insert(module.name);
      if (!source.is_level) of_inputs_[{watched, source.name.point}].insert(module.name);
    }
  }
}

const Watchers::Names& Watchers::of_levels(const std::string& module) const {
  const auto found = of_levels_.find(module);
  return found == of_levels_.end() ? none_ : found->second;
}

const Watchers::Names& Watchers::of_event(const std::string& module, const Event& event) const {
  if (of_inputs_.empty() || !is_live_edge(event)) return none_;
  const auto found = of_inputs_.find({module, event.point});
  return found == of_inputs_.end() ? none_ : found->second;
}

}  // namespace io2mqtt::control

#include "control/watchers.hpp"

#include "control/triggers.hpp"

namespace io2mqtt::control {

Watchers::Watchers(std::span<const ModuleSpec> modules) {
  for (const ModuleSpec& module : modules) {
    const auto watch_level = [&](const PointName& source) {
      of_levels_[source.module_or(module.name)].insert(module.name);
    };
    const auto watch_inputs = [&](const std::vector<Trigger>& triggers) {
      for (const Trigger& trigger : triggers) {
        of_inputs_[{trigger.input.module_or(module.name), trigger.input.point}].insert(module.name);
      }
    };
    for (const auto& [name, options] : module.points) {
      watch_inputs(options.triggers);
      if (options.control) watch_level(options.control->by);
      if (options.control && options.control->unless) watch_level(*options.control->unless);
    }
    for (const auto& [name, cover] : module.covers) {
      watch_inputs(cover.triggers);
      if (cover.is_gate()) watch_level(cover.closed);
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

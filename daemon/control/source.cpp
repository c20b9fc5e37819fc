#include "control/source.hpp"

namespace io2mqtt::control {

bool lacks_point(const ModulePtr& module, const std::string& point) {
  const auto layout = module ? module->snapshot().status->layout : nullptr;
  const Point* const found = layout ? layout->find(point) : nullptr;
  return layout && (found == nullptr || !found->enabled);
}

Source source_in(const ModulePtr& module, const std::string& point) {
  const ModuleSnapshot snapshot = module ? module->snapshot() : ModuleSnapshot();
  if (!snapshot.state) return {.is_unread = true};
  if (snapshot.status->availability != Availability::online) return {};
  for (const auto& [index, value] : snapshot.state->values) {
    if (snapshot.state->layout->points[index].name != point) continue;
    const auto* on = std::get_if<bool>(&value);
    return {on != nullptr ? std::optional(*on ? 1.0 : 0.0) : as_number(value)};
  }
  return {};
}

}  // namespace io2mqtt::control

#include "control/triggers.hpp"

#include <algorithm>

namespace io2mqtt::control {
namespace {

using When = Trigger::When;

bool is_set_off(When when, const Event& event) {
  if (event.type == Event::Type::button) {
    return static_cast<int>(when) - static_cast<int>(When::short_press) == static_cast<int>(event.gesture);
  }
  return when == When::change || (when == When::rise && event.rises > 0) || (when == When::fall && event.falls > 0);
}

}  // namespace

bool is_live_edge(const Event& event) {
  return (event.type == Event::Type::input || event.type == Event::Type::button) && !event.late &&
         !event.follows_outage;
}

std::vector<const Trigger*> triggers_for(const std::vector<Trigger>& triggers, const std::string& own,
                                         const std::string& source, const Event& event) {
  std::vector<const Trigger*> found;
  for (const Trigger& trigger : triggers) {
    const bool is_its_input = trigger.input.point == event.point && trigger.input.module_or(own) == source;
    if (is_its_input && is_set_off(trigger.when, event)) found.push_back(&trigger);
  }
  // Where one poll saw both edges, the one that led to the present level came last.
  const When last = event.value ? When::rise : When::fall;
  std::ranges::stable_sort(found, {}, [&](const Trigger* trigger) { return trigger->when == last; });
  return found;
}

}  // namespace io2mqtt::control

#include "control/triggers.hpp"

#include <algorithm>

namespace io2mqtt::control {
namespace {

using When = Trigger::When;

bool is_set_off(When when, const Event& event) {
  if (event.type == Event::Type::button) {
    return static_cast<int>(when) - static_cast<int>(When::short_press) == static_cast<int>(event.gesture);
  }
  // A module may count only one kind of edge. The level then shows whether the other has followed.
  const bool has_risen = event.rises > 0 || (event.falls > 0 && event.value);
  const bool has_fallen = event.falls > 0 || (event.rises > 0 && !event.value);
  return when == When::change || (when == When::rise && has_risen) || (when == When::fall && has_fallen);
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

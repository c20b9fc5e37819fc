#include "service/last_offs.hpp"

#include <algorithm>
#include <future>
#include <memory>
#include <string>

#include "util/log.hpp"

namespace io2mqtt::service {
namespace {

/// A pulse that the module times ends by itself. On a guarded relay the pending OFF may be a guard's.
bool ends_by_itself(const Layout* layout, const std::string& relay) {
  const Point* point = layout == nullptr ? nullptr : layout->find(relay);
  return point != nullptr && layout->has_timer(*point) && !point->is_guarded();
}

/// Each relay has a command of its own, so that one that fails holds up no other. `waiting` is held until its result.
polling::QueuedCommand last_off(const ModulePtr& module, const std::string& relay, std::shared_ptr<void> waiting) {
  const auto done = [name = module->spec.name, relay, waiting = std::move(waiting)](const Result& result) {
    if (result.outcome == Outcome::ok) {
      log::warning("{}: {} is switched off early, since the module is removed, renamed or moved", name, relay);
    } else {
      log::error("{}: {} may stay on, since the module is removed, renamed or moved and its OFF failed: {}", name,
                 relay, result.message);
    }
  };
  return {.module = module,
          .writes = {{relay, false}},
          .deadline = Clock::now() + kLongestCommandWait,
          .done = done,
          .is_last_off = true};
}

void submit_last_offs(polling::PollScheduler& scheduler, const ModulePtr& module,
                      const std::shared_ptr<void>& waiting) {
  const ModuleSnapshot snapshot = module->snapshot();
  if (!snapshot.pending_offs) return;
  for (const auto& [relay, due] : *snapshot.pending_offs) {
    if (!ends_by_itself(snapshot.status->layout.get(), relay)) scheduler.submit(last_off(module, relay, waiting));
  }
}

}  // namespace

bool is_same_device(const Module& module, const ModuleSpec& next) {
  const auto status = module.snapshot().status;
  const bool same_model = next.model.empty() || !status->layout || next.model == status->layout->model;
  return same_model && next.route == module.spec.route && next.unit_id.value_or(1) == module.spec.unit_id.value_or(1);
}

void send_last_offs(link::Links& links, const std::vector<ModulePtr>& modules) {
  // The promise is broken, which ends the wait, when its last holder is done.
  auto waiting = std::make_shared<std::promise<void>>();
  const auto done = waiting->get_future();
  for (const ModulePtr& module : modules) {
    const ModuleSnapshot snapshot = module->snapshot();
    const auto& layout = snapshot.status->layout;
    if (!snapshot.pending_offs && (!layout || layout->guarded.empty())) continue;
    // A command that is under way may still switch a relay on.
    links.with_scheduler(module->spec.route, [module, waiting](polling::PollScheduler& scheduler) {
      scheduler.between_turns([&scheduler, module, waiting] { submit_last_offs(scheduler, module, waiting); });
    });
  }
  waiting.reset();
  done.wait_for(kLongestCommandWait);
}

void hand_over_offs(store::Store& store, const std::map<std::string, ModuleSpec>& specs, bool to_new_names) {
  // A reload that renames a module leaves no OFF under the old name, and what it does leave is out of date by now.
  const auto owes_off = [](const auto& one) { return one.second.next_off() != nullptr; };
  for (const std::string& name : store.module_names()) {
    if (specs.contains(name)) continue;
    ModuleMemory left = store.recall(name);
    if (left.relays.empty()) continue;
    const auto records = polling::load_relay_records(left, Instant::now(), 0);
    const auto heir = std::ranges::find_if(
        specs, [&](const auto& one) { return to_new_names && polling::are_records_of(left, one.second); });
    if (heir == specs.end()) {
      for (const auto& [relay, record] : records) {
        polling::warn_of_dropped_off(name, relay, record, "the module is no longer configured");
      }
    } else if (ModuleMemory memory = store.recall(heir->first);
               memory.model.empty() || std::ranges::any_of(records, owes_off)) {
      if (memory.model != left.model || memory.serial_number != left.serial_number) memory.forget_raw_counts();
      memory.model = left.model;
      memory.serial_number = left.serial_number;
      memory.relays.merge(left.relays);
      memory.pulses.merge(left.pulses);
      store.remember(heir->first, memory, Urgency::soon);
    }
    left.relays.clear();
    store.remember(name, left, Urgency::soon);
  }
}

}  // namespace io2mqtt::service

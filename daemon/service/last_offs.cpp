#include "service/last_offs.hpp"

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

std::future<void> send_off(link::Links& links, const ModulePtr& module, const std::string& relay, TimePoint deadline) {
  const auto ended = std::make_shared<std::promise<void>>();
  auto future = ended->get_future();
  const auto done = [name = module->spec.name, relay, ended](const Result& result) {
    if (result.outcome == Outcome::ok) {
      log::warning("{}: {} is switched off early, since the module is removed, renamed or moved", name, relay);
    } else {
      log::error("{}: {} may stay on, since the module is removed, renamed or moved and its OFF failed: {}", name,
                 relay, result.message);
    }
    ended->set_value();
  };
  links.submit({.module = module, .writes = {{relay, false}}, .deadline = deadline, .done = done});
  return future;
}

}  // namespace

bool is_same_device(const Module& module, const ModuleSpec& next) {
  const auto status = module.snapshot().status;
  const bool same_model = next.model.empty() || !status->layout || next.model == status->layout->model;
  return same_model && next.route == module.spec.route && next.unit_id.value_or(1) == module.spec.unit_id.value_or(1);
}

void send_last_offs(link::Links& links, const std::vector<ModulePtr>& modules) {
  const TimePoint deadline = Clock::now() + kLongestCommandWait;
  std::vector<std::future<void>> results;
  for (const ModulePtr& module : modules) {
    const ModuleSnapshot snapshot = module->snapshot();
    if (!snapshot.pending_offs) continue;
    // Each relay has a command of its own, so that one that fails holds up no other.
    for (const auto& [relay, due] : *snapshot.pending_offs) {
      if (ends_by_itself(snapshot.status->layout.get(), relay)) continue;
      results.push_back(send_off(links, module, relay, deadline));
    }
  }
  for (const auto& result : results) result.wait_until(deadline);
}

}  // namespace io2mqtt::service

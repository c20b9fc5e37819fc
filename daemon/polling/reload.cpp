#include "polling/reload.hpp"

#include <algorithm>
#include <tuple>

#include "device/stored/reconcile.hpp"

namespace io2mqtt::polling {
namespace {

const Profile* profile_in(const Catalog& catalog, const ModuleSpec& spec, const ModuleStatus& status) {
  const bool is_identified = spec.model.empty() && status.identity;
  return is_identified ? catalog.by_identity(status.identity->name) : catalog.by_model(status.layout->model);
}

bool profile_differs(const Module& module, const Catalog& before, const Catalog& after) {
  const auto status = module.snapshot().status;
  // One that was never identified has nothing that rests on a profile, and looks into the new catalog when it is.
  if (&before == &after || !status->layout) return false;
  const Profile* old_one = profile_in(before, module.spec, *status);
  const Profile* new_one = profile_in(after, module.spec, *status);
  return old_one == nullptr || new_one == nullptr ? old_one != new_one : *old_one != *new_one;
}

/// Whether a module's next entry leads to the device that it has now, and to each relay that has an OFF pending.
bool takes_over(const Module& module, const ModuleSpec& next, const Catalog& catalog) {
  const ModuleSnapshot snapshot = module.snapshot();
  const ModuleStatus& status = *snapshot.status;
  if (device_address(next) != device_address(module.spec)) return false;
  if (next.serial_number && status.identity && next.serial_number != status.identity->serial_number) return false;
  if (!status.layout) return true;
  if (!next.model.empty() && next.model != status.layout->model) return false;
  const Profile* profile = profile_in(catalog, next, status);
  if (!snapshot.pending_offs || profile == nullptr) return true;
  return std::ranges::all_of(*snapshot.pending_offs, [&](const auto& off) {
    const Point* relay = status.layout->find(off.first);
    return relay == nullptr || relay_of_row(*profile, relay->name, relay_place(*relay)) != nullptr;
  });
}

/// A command that is under way may still start a pulse, or have stored the OFF of one that it then does not start.
bool may_owe_offs(const ModulePtr& module) {
  const ModuleSnapshot snapshot = module->snapshot();
  const Layout* layout = snapshot.status->layout.get();
  if (snapshot.pending_offs || (layout != nullptr && !layout->guarded.empty())) return true;
  return module->is_online() && layout != nullptr && std::ranges::count(layout->points, Kind::relay, &Point::kind) > 0;
}

}  // namespace

Reload plan_reload(const std::vector<ModulePtr>& running, std::map<std::string, ModuleSpec> specs,
                   const Layouts* before, Layouts& after, const std::function<bool(const Module&)>& must_restart) {
  Reload reload;
  for (const ModulePtr& module : running) {
    const auto next = specs.find(module->spec.name);
    if (next != specs.end() && next->second == module->spec && !must_restart(*module) &&
        !profile_differs(*module, before->catalog(), after.catalog())) {
      specs.erase(next);
    } else if (next != specs.end() && takes_over(*module, next->second, after.catalog())) {
      reload.reconfigured.push_back(module);
    } else {
      reload.given_up.push_back(module);
    }
  }
  // One that went on working while the others are awaited could come to owe an OFF meanwhile.
  if (std::ranges::any_of(reload.given_up, may_owe_offs)) reload.owing = reload.given_up;
  reload.joining.reserve(specs.size());
  for (; !specs.empty(); specs.erase(specs.begin())) reload.joining.push_back(std::move(specs.begin()->second));
  return reload;
}

void settle_orphans(RowStore& store, const std::function<bool(const std::string&)>& is_configured,
                    const std::vector<ModuleSpec>& heirs) {
  for (const std::string& name : store.modules_with_relay_rows()) {
    if (is_configured(name)) continue;
    ModuleMemory left = store.recall(name);
    const auto heir =
        std::ranges::find_if(heirs, [&](const ModuleSpec& spec) { return is_address_of(left.device.address, spec); });
    std::vector<RowChange> changes;
    if (heir == heirs.end()) {
      changes = reconcile(left, nullptr);
    } else {
      store.update(
          heir->name, [&](ModuleMemory& rows) { changes = hand_over(left, rows, *heir); }, Urgency::soon);
    }
    store.update(
        name, [&](ModuleMemory& rows) { std::tie(rows.relays, rows.rules) = std::tie(left.relays, left.rules); },
        Urgency::soon);
    log_row_changes(heir == heirs.end() ? name : heir->name, changes);
  }
}

}  // namespace io2mqtt::polling

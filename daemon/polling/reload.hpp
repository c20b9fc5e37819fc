#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "device/module.hpp"
#include "device/stored/row_store.hpp"

// What a start or a reload does to the modules, apart from links and threads. The steps, in their order:
//  1. plan_reload().
//  2. Each of `owing` gets the fate `given_up` and is removed from its link, which is awaited for kLastOffsWithin.
//  3. Each of `given_up` gets the fate `gone`, and each of `reconfigured` that fate. Those still on a link are removed.
//  4. settle_orphans().
//  5. Each of `joining` is added to its link, once the module of its name has been removed.
namespace io2mqtt::polling {

struct Reload {
  std::vector<ModulePtr> reconfigured;  ///< Each has a successor of its name that takes over all of its relays.
  std::vector<ModulePtr> given_up;      ///< Removed, renamed or moved.
  std::vector<ModulePtr> owing;         ///< All of `given_up` if any may have an OFF to send first, or else none.
  std::vector<ModuleSpec> joining;      ///< New modules, and successors.
};

/// `before` is null at a start. `must_restart` says so of a module whose entry and profile are unchanged.
Reload plan_reload(const std::vector<ModulePtr>& running, std::map<std::string, ModuleSpec> specs,
                   const Layouts* before, Layouts& after, const std::function<bool(const Module&)>& must_restart);

/// For the relays' rows that are stored under names that are no longer configured. They go to the one of `heirs` that
/// has their address now. Other OFFs are dropped with an error in the log, so that none is sent long after its time.
void settle_orphans(RowStore& store, const std::function<bool(const std::string&)>& is_configured,
                    const std::vector<ModuleSpec>& heirs);

}  // namespace io2mqtt::polling

#pragma once

#include <map>
#include <string>
#include <vector>

#include "link/links.hpp"
#include "store/store.hpp"

namespace io2mqtt::service {

/// Whether a module's next entry leads to the device that it has now, and so takes over the OFFs that are pending.
bool is_same_device(const Module& module, const ModuleSpec& next);

/// For modules whose devices a reload gives up, while they are still on their links. Sends now each OFF that the
/// gateway would have sent later, and waits for the results as long as a command may wait.
void send_last_offs(link::Links& links, const std::vector<ModulePtr>& modules);

/// For the OFFs that the store holds under names that are not in `specs`. With `to_new_names` they go to the module
/// that has their address now. The others are dropped with an error in the log, so that none is sent long after its
/// time.
void hand_over_offs(store::Store& store, const std::map<std::string, ModuleSpec>& specs, bool to_new_names);

}  // namespace io2mqtt::service

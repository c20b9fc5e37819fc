#pragma once

#include <vector>

#include "link/links.hpp"

namespace io2mqtt::service {

/// Whether a module's next entry leads to the device that it has now, and so takes over the OFFs that are pending.
bool is_same_device(const Module& module, const ModuleSpec& next);

/// For modules whose devices a reload gives up, while they are still on their links. Sends now each OFF that the
/// gateway would have sent later, and waits for the results as long as a command may wait.
void send_last_offs(link::Links& links, const std::vector<ModulePtr>& modules);

}  // namespace io2mqtt::service

#pragma once

namespace io2mqtt::service {

/// Gives the system back the heap that starting or reloading has freed, such as what reading the configuration took.
void release_unused_memory();

}  // namespace io2mqtt::service

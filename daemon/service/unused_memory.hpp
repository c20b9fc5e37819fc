#pragma once

namespace io2mqtt::service {

/// Gives back what starting or reloading has left behind: the heap that reading the configuration took, and the pages
/// of code that have run once. A page that is needed again is mapped again from the system's cache.
void release_unused_memory();

}  // namespace io2mqtt::service

#include "link/link.hpp"

#include <fstream>
#include <random>

namespace io2mqtt::link {

uint64_t Link::boot_id() const {
  static const uint64_t id = [] {
    uint64_t start = 0;
    // Where it cannot be read, every start counts as a boot.
    return std::ifstream("/proc/sys/kernel/random/boot_id") >> std::hex >> start ? start : std::random_device()();
  }();
  return id;
}

}  // namespace io2mqtt::link

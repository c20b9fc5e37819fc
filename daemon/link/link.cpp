#include "link/link.hpp"

#include <algorithm>
#include <fstream>
#include <random>

namespace io2mqtt::link {

uint64_t Link::boot_id() const {
  static const uint64_t id = [] {
    uint64_t start = 0;
    // Where it cannot be read, every start counts as a boot.
    if (!(std::ifstream("/proc/sys/kernel/random/boot_id") >> std::hex >> start)) start = std::random_device()();
    return std::max<uint64_t>(start, 1);
  }();
  return id;
}

void Link::when_saved(std::function<void(bool on_disk)> done) {
  const auto on_loop = guard_.guard([this, done = std::move(done)](bool on_disk) {
    with_scheduler([done, on_disk](polling::PollScheduler& scheduler) {
      done(on_disk);
      scheduler.review();
    });
  });
  handlers_.when_saved(
      [&loop = loop_, on_loop](bool on_disk) { net::post(loop, [on_loop, on_disk] { on_loop(on_disk); }); });
}

}  // namespace io2mqtt::link

#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>

#include "util/expected.hpp"
#include "util/fd.hpp"
#include "util/time.hpp"

namespace io2mqtt {

/// Starts the threads of links, and waits for them. They are detached, because nothing can interrupt a libmodbus call
/// or a name look-up, and have small stacks, because default ones fill a 32-bit address space below 400 links.
class LinkThreads {
 public:
  LinkThreads();

  Expected<void> start(std::function<void()> work);
  /// False if some still run at the deadline.
  bool wait(TimePoint deadline);

 private:
  struct Count {
    std::mutex mutex;
    std::condition_variable ended;
    size_t running = 0;
  };
  struct Task;

  std::shared_ptr<Count> count_ = std::make_shared<Count>();
};

// libmodbus uses select(), and aborts on a descriptor of 1,024 or more. So a network link's thread leaves the process's
// descriptor table as its first act, for one that holds only 0 to 2 and its socket. Where the kernel refuses, the
// thread stays in the shared table, and check_descriptor_room() turns away the links that do not fit.

void leave_descriptor_table();
/// Also brings along a descriptor of the shared table, whose owner may close it once this has returned.
Fd leave_descriptor_table_with(int shared);
/// Keeps some descriptors of a shared table free for the broker, the store and the console.
Expected<void> check_descriptor_room(int descriptor);

}  // namespace io2mqtt

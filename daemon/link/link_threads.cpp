#include "link/link_threads.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <pthread.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/select.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <vector>

#include "util/text.hpp"

namespace io2mqtt {
namespace {

constexpr size_t kLinkStackBytes = 256 * 1024;
constexpr int kPrFutexHash = 78;
constexpr unsigned long kPrFutexHashSetSlots = 1;
constexpr unsigned long kFutexSlots = 8192;
constexpr int kOwnDescriptor = 3;
constexpr int kReservedDescriptors = 100;

#ifdef __SANITIZE_THREAD__
// ThreadSanitizer tracks descriptors by number, and would take every link's socket for the same one.
constexpr bool kMayLeaveTable = false;
#else
constexpr bool kMayLeaveTable = true;
#endif

/// For kernels before 5.9, which have no close_range.
void close_listed_from(int first) {
  std::vector<int> open;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/thread-self/fd", error)) {
    open.push_back(std::stoi(entry.path().filename()));
  }
  for (const int descriptor : open) {
    if (descriptor >= first) close(descriptor);
  }
}

/// Gives the thread a table of its own that ends below `first`.
bool unshare_below(int first) {
  if (!kMayLeaveTable) return false;
  if (close_range(first, ~0U, CLOSE_RANGE_UNSHARE) == 0) return true;
  if (access("/proc/thread-self/fd", R_OK) != 0 || unshare(CLONE_FILES) != 0) return false;
  close_listed_from(first);
  return true;
}

}  // namespace

struct LinkThreads::Task {
  std::shared_ptr<Count> count;
  std::function<void()> work;

  Task(std::shared_ptr<Count> shared, std::function<void()> what) : count(std::move(shared)), work(std::move(what)) {
    const std::scoped_lock lock(count->mutex);
    ++count->running;
  }

  ~Task() {
    work = nullptr;
    const std::scoped_lock lock(count->mutex);
    if (--count->running == 0) count->ended.notify_all();
  }

  static void* run(void* argument) {
    const std::unique_ptr<Task> task(static_cast<Task*>(argument));
    pthread_setname_np(pthread_self(), "link");
    task->work();
    return nullptr;
  }
};

// Since 6.17 Linux sizes a process's table of sleeping threads by its cores, so that each sleep of thousands of links
// would walk a long list. Older kernels refuse the request, and do not need it.
LinkThreads::LinkThreads() { prctl(kPrFutexHash, kPrFutexHashSetSlots, kFutexSlots, 0UL, 0UL); }

Expected<void> LinkThreads::start(std::function<void()> work) {
  auto* task = new Task(count_, std::move(work));
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kLinkStackBytes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_t thread{};
  const int error = pthread_create(&thread, &attributes, Task::run, task);
  pthread_attr_destroy(&attributes);
  if (error == 0) return {};
  delete task;
  return failure(fmt::format("cannot start a thread for the link ({}); raise the service's TasksMax or ulimit -u",
                             error_text(error)));
}

bool LinkThreads::wait(TimePoint deadline) {
  std::unique_lock lock(count_->mutex);
  return count_->ended.wait_until(lock, deadline, [&] { return count_->running == 0; });
}

void leave_descriptor_table() { unshare_below(kOwnDescriptor); }

Fd leave_descriptor_table_with(int shared) {
  if (!unshare_below(shared + 1)) return Fd(fcntl(shared, F_DUPFD_CLOEXEC, kOwnDescriptor));
  const int own = dup2(shared, kOwnDescriptor);
  if (close_range(kOwnDescriptor + 1, ~0U, 0) != 0) close_listed_from(kOwnDescriptor + 1);
  return Fd(own);
}

Expected<void> check_descriptor_room(int descriptor) {
  const int limit = std::min(getdtablesize(), FD_SETSIZE);
  if (descriptor < limit - std::min(kReservedDescriptors, limit / 2)) return {};
  return failure(
      fmt::format("no room for this link: links cannot have descriptor tables of their own here, and the shared one "
                  "holds {}; allow the close_range system call (Linux 5.9), or split the fleet",
                  limit));
}

}  // namespace io2mqtt

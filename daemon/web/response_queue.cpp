#include "web/response_queue.hpp"

#include <sys/eventfd.h>

#include <cerrno>
#include <system_error>

namespace io2mqtt::web {

ResponseQueue::ResponseQueue() : wakes_(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {
  if (!wakes_) throw std::system_error(errno, std::generic_category(), "cannot start the console");
}

void ResponseQueue::push(uint64_t request, Response response) {
  {
    const std::lock_guard lock(mutex_);
    responses_.emplace_back(request, std::move(response));
  }
  wake();
}

void ResponseQueue::wake() { ::eventfd_write(wakes_.get(), 1); }

ResponseQueue::Responses ResponseQueue::take() {
  eventfd_t count = 0;
  ::eventfd_read(wakes_.get(), &count);
  const std::lock_guard lock(mutex_);
  return std::exchange(responses_, {});
}

}  // namespace io2mqtt::web

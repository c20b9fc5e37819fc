#pragma once

#include <pthread.h>

#include <cstdint>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "util/fd.hpp"
#include "web/message.hpp"

namespace io2mqtt::web {

/// Takes responses from any thread to the server's thread, and wakes it. A late result may hold it past the server's
/// end. It wakes by a signal to that one thread, since a link's thread cannot write to a descriptor of the process.
class ResponseQueue {
 public:
  /// Each has the number of its request.
  using Responses = std::vector<std::pair<uint64_t, Response>>;

  ResponseQueue();

  void push(uint64_t request, Response response);
  void wake();

  // For the server's thread.
  void attach();
  void detach();
  /// Readable after push() and wake().
  int descriptor() const { return signal_.get(); }
  Responses take();

 private:
  Fd signal_;
  std::mutex mutex_;
  std::optional<pthread_t> reader_;
  Responses responses_;
};

}  // namespace io2mqtt::web

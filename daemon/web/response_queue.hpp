#pragma once

#include <cstdint>
#include <mutex>
#include <utility>
#include <vector>

#include "util/fd.hpp"
#include "web/message.hpp"

namespace io2mqtt::web {

/// Takes responses from any thread to the server's thread, and wakes it. A late result may hold it past the server's
/// end.
class ResponseQueue {
 public:
  /// Each has the number of its request.
  using Responses = std::vector<std::pair<uint64_t, Response>>;

  ResponseQueue();

  void push(uint64_t request, Response response);
  void wake();

  /// Readable after push() and wake(), until take().
  int descriptor() const { return wakes_.get(); }
  Responses take();

 private:
  Fd wakes_;
  std::mutex mutex_;
  Responses responses_;
};

}  // namespace io2mqtt::web

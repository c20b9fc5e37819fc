#pragma once

#include <mutex>
#include <vector>

#include "device/overview.hpp"
#include "util/log_throttle.hpp"

namespace io2mqtt::dial_in {

/// The callers that were turned away. Any thread may call.
class RefusalList {
 public:
  /// Logs it, unless the same caller was turned away not long ago.
  void add(Refusal refusal, TimePoint now);
  /// Takes a caller that has now been admitted off the list.
  void remove(const std::string& host, std::optional<uint32_t> serial_number);
  std::vector<Refusal> all() const;

 private:
  struct Entry {
    Refusal refusal;
    LogThrottle lines{1h};
  };

  mutable std::mutex mutex_;
  std::vector<Entry> entries_;
  LogThrottle all_lines_{1min, 60};
};

}  // namespace io2mqtt::dial_in

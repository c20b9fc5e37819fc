#pragma once

#include <map>
#include <mutex>
#include <string>

#include "device/stored/outbox.hpp"
#include "service/repeats.hpp"

namespace io2mqtt::service {

/// Carries the ids of the last minute's toggles and pulses across a restart, which is just when a client is left
/// without a result and asks again. Any other command only sets the same value twice, and is not worth a write to disk.
/// Any thread may call.
class Receipts {
 public:
  /// The wall clock is the only one that outlasts a boot.
  Receipts(KeyValueStore& key_values, Instant now);

  /// Also erases those that are too old, so that none causes a write of its own.
  void write(const Repeats::Key& key, Instant now);
  bool is_from_last_run(const Repeats::Key& key, TimePoint now) const;

 private:
  struct Receipt {
    TimePoint until;
    bool inherited = false;
  };

  KeyValueStore& key_values_;
  mutable std::mutex mutex_;
  std::map<std::string, Receipt> receipts_;
};

}  // namespace io2mqtt::service

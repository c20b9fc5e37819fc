#pragma once

#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "device/overview.hpp"

namespace io2mqtt::serial {

/// What a bus shows of itself: its state, its counts and its latest frames. For any thread.
class BusMonitor {
 public:
  BusMonitor(BusStatus initial, std::function<void()> changed);

  /// Announces a change. The port counts as open while `error` is empty.
  template <class Field>
  void set(Field BusStatus::*field, const Field& value) {
    std::unique_lock lock(mutex_);
    if (std::exchange(status_.*field, value) == value) return;
    status_.open = status_.error.empty();
    lock.unlock();
    const std::lock_guard announcing(announcing_);
    if (changed_) changed_();
  }
  /// Bytes that `continue_frame` join the last frame, if that went the same way and has room.
  void record(bool sent, std::string_view bytes, bool continue_frame);
  void count(uint64_t BusStatus::*counter, uint64_t more = 1);
  /// No change is announced after this.
  void detach();

  BusStatus status() const;
  std::vector<BusFrame> frames() const;

 private:
  mutable std::mutex mutex_;
  BusStatus status_;
  std::deque<BusFrame> frames_;

  std::mutex announcing_;  ///< Apart from `mutex_`, so that the handler may ask for the status.
  std::function<void()> changed_;
};

}  // namespace io2mqtt::serial

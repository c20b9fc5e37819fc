#include "serial/monitor.hpp"

#include "modbus/rtu.hpp"

namespace io2mqtt::serial {
namespace {

constexpr size_t kFramesKept = 100;

}  // namespace

BusMonitor::BusMonitor(BusStatus initial, std::function<void()> changed)
    : status_(std::move(initial)), changed_(std::move(changed)) {}

void BusMonitor::record(bool sent, std::string_view bytes, bool continue_frame) {
  const std::lock_guard lock(mutex_);
  (sent ? status_.tx_bytes : status_.rx_bytes) += bytes.size();
  if (continue_frame && !frames_.empty() && frames_.back().sent == sent &&
      frames_.back().bytes.size() + bytes.size() <= modbus::rtu::kMaxFrame) {
    frames_.back().bytes += bytes;
    return;
  }
  ++(sent ? status_.tx_frames : status_.rx_frames);
  if (frames_.size() == kFramesKept) frames_.pop_front();
  frames_.push_back({std::chrono::system_clock::now(), sent, std::string(bytes.substr(0, modbus::rtu::kMaxFrame))});
}

void BusMonitor::count(uint64_t BusStatus::*counter, uint64_t more) {
  const std::lock_guard lock(mutex_);
  status_.*counter += more;
}

void BusMonitor::detach() {
  const std::lock_guard lock(announcing_);
  changed_ = nullptr;
}

BusStatus BusMonitor::status() const {
  const std::lock_guard lock(mutex_);
  return status_;
}

std::vector<BusFrame> BusMonitor::frames() const {
  const std::lock_guard lock(mutex_);
  return {frames_.begin(), frames_.end()};
}

}  // namespace io2mqtt::serial

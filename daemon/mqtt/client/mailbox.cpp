#include "mqtt/client/mailbox.hpp"

#include <utility>

namespace io2mqtt::mqtt::client {

void Mailbox::wake() {
  post([](Updates&) {});
}

Updates Mailbox::collect(TimePoint due) {
  std::unique_lock lock(mutex_);
  wakeup_.wait_until(lock, due, [this] { return woken_; });
  woken_ = false;
  return std::exchange(updates_, {});
}

void Mailbox::push_reply(Reply reply) {
  post([&](Updates&) { dropped_ += replies_.push(std::move(reply)); });
}

void Mailbox::push_bus_bytes(BusBytes bytes) {
  post([&](Updates&) { dropped_ += status_.connected ? bus_bytes_.push(std::move(bytes)) : 1; });
}

std::optional<Reply> Mailbox::pop_reply() {
  const std::lock_guard lock(mutex_);
  return replies_.pop();
}

std::optional<BusBytes> Mailbox::pop_bus_bytes() {
  const std::lock_guard lock(mutex_);
  return bus_bytes_.pop();
}

void Mailbox::count_received() {
  const std::lock_guard lock(mutex_);
  ++received_;
}

void Mailbox::count_dropped() {
  const std::lock_guard lock(mutex_);
  ++dropped_;
}

void Mailbox::set_status(const BrokerStatus& status) {
  const std::lock_guard lock(mutex_);
  status_ = status;
  while (!status.connected && bus_bytes_.pop()) ++dropped_;
}

BrokerStatus Mailbox::status() const {
  const std::lock_guard lock(mutex_);
  BrokerStatus status = status_;
  status.received += received_;
  status.dropped += dropped_;
  return status;
}

bool Mailbox::begin_call() {
  const std::lock_guard lock(mutex_);
  if (!closed_) ++calls_;
  return !closed_;
}

void Mailbox::end_call() {
  const std::lock_guard lock(mutex_);
  if (--calls_ == 0 && closed_) progress_.notify_all();
}

void Mailbox::set_finished() {
  const std::lock_guard lock(mutex_);
  finished_ = true;
  progress_.notify_all();
}

bool Mailbox::stop(TimePoint deadline) {
  post([&](Updates& updates) {
    closed_ = true;
    updates.stop_by = deadline;
  });
  std::unique_lock lock(mutex_);
  return progress_.wait_until(lock, deadline, [this] { return finished_ && calls_ == 0; });
}

}  // namespace io2mqtt::mqtt::client

#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "config/config.hpp"
#include "device/module.hpp"
#include "device/overview.hpp"
#include "mqtt/message.hpp"
#include "util/time.hpp"

namespace io2mqtt::mqtt::client {

/// A result on its way to the broker.
struct Reply {
  std::string module;
  std::string payload;
  std::string response_topic;  ///< Empty if there is none that may be used.
  std::optional<std::string> correlation;

  size_t bytes() const {
    return module.size() + payload.size() + response_topic.size() + correlation.value_or("").size();
  }
};

struct BusBytes {
  std::string bus;
  std::string payload;

  size_t bytes() const { return bus.size() + payload.size(); }
};

/// When it is full, the oldest items make room.
template <class Item>
class BoundedQueue {
 public:
  explicit BoundedQueue(size_t most_bytes) : most_bytes_(most_bytes) {}

  /// Returns how many were dropped.
  size_t push(Item item) {
    bytes_ += sizeof item + item.bytes();
    items_.push_back(std::move(item));
    size_t dropped = 0;
    for (; bytes_ > most_bytes_; ++dropped) pop();
    return dropped;
  }

  std::optional<Item> pop() {
    if (items_.empty()) return std::nullopt;
    bytes_ -= sizeof(Item) + items_.front().bytes();
    std::optional<Item> item = std::move(items_.front());
    items_.pop_front();
    return item;
  }

 private:
  size_t most_bytes_;
  size_t bytes_ = 0;
  std::deque<Item> items_;
};

/// What the publisher's thread has not seen yet. Of each module and bus it holds the latest only.
struct Updates {
  std::optional<std::pair<MqttConfig, HomeAssistantConfig>> settings;
  std::map<std::string, ModulePtr> modules;               ///< Null: removed.
  std::map<std::string, std::optional<BusStatus>> buses;  ///< Nothing: removed.
  std::set<std::string> changed;
  std::set<std::string> requested;  ///< On `NAME/get`.
  std::set<std::string> commanded;  ///< By a command that did not come through the broker.
  std::vector<Message> received;    ///< On the gateway's topics and Home Assistant's.
  bool has_old_topics = false;      ///< The broker delivered one of the gateway's own topics as retained.
  bool outbox_ready = false;
  std::optional<TimePoint> stop_by;
};

/// All that other threads share with the publisher's. Any thread may call.
class Mailbox {
 public:
  /// Lets `edit` add to the updates.
  template <class Edit>
  void post(const Edit& edit) {
    {
      const std::lock_guard lock(mutex_);
      edit(updates_);
      if (std::exchange(woken_, true)) return;
    }
    wakeup_.notify_one();
  }

  void wake();
  /// Waits until there is an update, or for `due`.
  Updates collect(TimePoint due);

  /// Results wait through an outage. Bus bytes are dropped in one, since they mean nothing later.
  void push_reply(Reply reply);
  void push_bus_bytes(BusBytes bytes);
  std::optional<Reply> pop_reply();
  std::optional<BusBytes> pop_bus_bytes();

  void count_received();
  void count_dropped();
  /// All but the counts that are kept here.
  void set_status(const BrokerStatus& status);
  BrokerStatus status() const;

  /// Runs `call` unless the handlers were closed.
  template <class Call>
  void call_handler(const Call& call) {
    if (!begin_call()) return;
    call();
    end_call();
  }

  void set_finished();
  /// Closes the handlers, and waits for those that run and for the thread to finish.
  bool stop(TimePoint deadline);

 private:
  bool begin_call();
  void end_call();

  mutable std::mutex mutex_;
  std::condition_variable wakeup_;
  std::condition_variable progress_;
  bool woken_ = false;
  Updates updates_;
  BoundedQueue<Reply> replies_{4 << 20};
  BoundedQueue<BusBytes> bus_bytes_{1 << 20};
  BrokerStatus status_;
  uint64_t received_ = 0;
  uint64_t dropped_ = 0;
  size_t calls_ = 0;
  bool closed_ = false;
  bool finished_ = false;
};

}  // namespace io2mqtt::mqtt::client

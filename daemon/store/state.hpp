#pragma once

#include <condition_variable>
#include <mutex>

#include "store/outbox_queue.hpp"
#include "store/record_cache.hpp"
#include "store/state_dir.hpp"
#include "store/store.hpp"
#include "util/backoff.hpp"
#include "util/heartbeat.hpp"

namespace io2mqtt::store {

/// What the callers and the store's thread share. The thread's work is in disk_thread.cpp.
struct Store::State final : Outbox, KeyValueStore {
  using Lock = std::unique_lock<std::mutex>;

  static constexpr Duration kSoon = 700ms;
  static constexpr Duration kLongestDiskStep = 5min;

  explicit State(const std::string& state_dir) : folder(state_dir) {}

  std::vector<OutboxMessage> take(size_t most) override {
    const Lock lock(mutex);
    std::vector<OutboxMessage> messages = queue.take(most);
    if (!messages.empty() && queue.wanted()) work.notify_one();
    return messages;
  }

  void acknowledge(uint64_t id) override {
    const Lock lock(mutex);
    queue.acknowledge(id, Clock::now());
    wake_if_due();
  }

  void set_connected(bool connected) override {
    const Lock lock(mutex);
    queue.set_connected(connected);
  }

  std::map<std::string, std::string> notes(const std::string& section) const override {
    const Lock lock(mutex);
    return records.notes(section);
  }

  void write_note(const std::string& section, const std::string& key, const std::string& text) override {
    set_note({section, key}, text);
  }

  void erase_note(const std::string& section, const std::string& key) override {
    set_note({section, key}, std::nullopt);
  }

  void set_note(const NoteKey& key, const std::optional<std::string>& text) {
    const Lock lock(mutex);
    records.set_note(key, text, Clock::now() + kSoon);
    wake_if_due();
  }

  void add(const Lock& /*held*/, OutboxMessage::Kind kind, const std::string& module, std::string payload) {
    if (closing) return;
    queue.add(kind, module, std::move(payload), Clock::now());
    report_losses();
    wake_if_due();
  }

  TimePoint write_due() const {
    return std::max(retry_at, std::min(records.due(), shortage.empty() ? queue.due(config.save) : look_for_room_at));
  }

  void wake_if_due() {
    if (write_due() >= wake_at) return;
    wake_at = TimePoint::min();
    work.notify_one();
  }

  /// Calls those whose save is on disk, and the others too if `give_up`.
  void answer_waiters(Lock& lock, bool give_up);

  void run();
  void step(Lock& lock, void (State::*action)(Lock&));
  void write_last(Lock& lock);
  void open(Lock& lock);
  void write(Lock& lock);
  void read(Lock& lock);
  void notify(Lock& lock, const std::function<void()>& listener) const;
  void fail(const std::string& reason, std::string_view fix);
  void give_notice(std::string text);
  void note_shortage(bool is_short);
  void report_losses();

  std::function<void()> outbox_ready;
  std::function<void()> totals_found;
  std::string instance;
  Heartbeat heartbeat;

  // Of the store's thread alone.
  StateDir folder;
  std::optional<Database> database;
  bool writable = false;
  bool is_suspect = false;  ///< The file seemed damaged, and has not been opened since.
  Backoff backoff{500ms, 5s};

  mutable std::mutex mutex;
  std::condition_variable work;
  std::condition_variable progress;
  StoreConfig config;
  RecordCache records{random_id()};
  OutboxQueue queue;
  TimePoint wake_at = TimePoint::min();
  TimePoint retry_at;
  TimePoint read_retry_at;
  TimePoint look_for_room_at;
  uint64_t saves_begun = 0;
  uint64_t saves_done = 0;
  std::vector<std::pair<uint64_t, std::function<void(bool)>>> waiters;  ///< Each with its save's number, in order.
  uint64_t bytes = 0;
  std::string fault;     ///< Why the disk is not in use now.
  std::string shortage;  ///< Not empty: the disk has room for totals, but not for the outbox.
  std::string notice;
  TimePoint notice_until;
  TimePoint loss_report_at;
  bool started = false;
  bool closing = false;
  bool closed = false;
};

}  // namespace io2mqtt::store

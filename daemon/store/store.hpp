#pragma once

#include <functional>
#include <memory>
#include <string>
#include <thread>

#include "config/config.hpp"
#include "device/event.hpp"
#include "device/overview.hpp"
#include "device/stored/outbox.hpp"
#include "device/stored/row_store.hpp"

namespace io2mqtt::store {

/// The modules' rows, notes and the outbox, in SQLite. Any thread may call. Only the store's own thread touches the
/// disk, and only the constructor and close() wait for it. It always works, from memory if it must, and status() says
/// what is wrong.
class Store final : public RowStore {
 public:
  /// Called with no lock held. All but the first may be empty.
  struct Handlers {
    /// On any thread: take() has more to give.
    std::function<void()> outbox_ready;
    /// On the store's thread: a store that could not be read at the start has been read after all, so recall() knows
    /// more than it did.
    std::function<void()> totals_found;
    /// From the constructor, several times a second, for as long as a large file or a slow disk keeps it waiting.
    std::function<void()> still_opening;
  };

  Store(const std::string& state_dir, StoreConfig config, Handlers handlers);
  /// Writes all that is pending.
  ~Store() override;

  void reconfigure(StoreConfig config);

  /// Random, and made with the store.
  const std::string& instance() const;

  ModuleMemory recall(const std::string& module) const override;
  void update(const std::string& module, const std::function<void(ModuleMemory&)>& change, Urgency urgency) override;
  std::vector<std::string> modules_with_relay_rows() const override;
  std::vector<std::string> modules_last_seen_as(const std::string& model, uint32_t serial_number) const override;

  /// Hurries all rows and notes that the file lacks to the disk, and returns at once. `done` is called exactly once
  /// with no lock held, from this call or on another thread: with false if the disk fails or the store is closing.
  /// While the disk hangs the store's thread can call nobody, so `done` waits until the disk answers or close() gives
  /// up. A caller therefore sets a time limit of its own.
  void when_saved(std::function<void(bool on_disk)> done);

  /// Numbers the event, puts it into the outbox, and returns its payload.
  /// It does not call `outbox_ready`: the caller wakes the reader once, for a poll's events and its state.
  std::string add_event(const std::string& module, const Event& event);
  void add_history(const std::string& module, std::string payload);

  Outbox& outbox();
  KeyValueStore& key_values();
  StoreStatus status() const;
  bool stalled(TimePoint now) const;

  /// Writes all that is pending and marks the stop as clean, giving up at the deadline. Later changes are not kept.
  void close(TimePoint deadline);

 private:
  struct State;
  std::shared_ptr<State> state_;  ///< Shared with the thread, which is left behind if the disk hangs.
  std::thread thread_;
};

}  // namespace io2mqtt::store

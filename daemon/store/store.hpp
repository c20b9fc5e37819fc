#pragma once

#include <functional>
#include <memory>
#include <string>

#include "config/config.hpp"
#include "device/event.hpp"
#include "device/memory.hpp"
#include "device/outbox.hpp"
#include "device/overview.hpp"

namespace io2mqtt {

/// Totals, pulses, notes and the outbox, in SQLite. Any thread may call, a link's too: only the store's own thread
/// touches the disk. It always works, from memory if it must, and status() says what is wrong.
class Store {
 public:
  /// `outbox_ready` is called, on any thread and with no lock held, when take() has more to give.
  Store(const std::string& state_dir, StoreConfig config, std::function<void()> outbox_ready);
  /// Writes all that is pending.
  ~Store();

  void reconfigure(StoreConfig config);

  /// Both are random, and made with the store.
  const std::string& instance() const;
  const std::string& epoch() const;

  ModuleMemory recall(const std::string& module) const;
  void remember(const std::string& module, const ModuleMemory& memory, Urgency urgency);

  /// Numbers the event, puts it into the outbox, and returns its payload.
  std::string add_event(const std::string& module, const Event& event);
  void add_history(const std::string& module, std::string payload);

  Outbox& outbox();
  Notebook& notebook();
  StoreStatus status() const;
  bool stalled(TimePoint now) const;

  /// Writes all that is pending and marks the stop as clean, giving up at the deadline. Later changes are not kept.
  void close(TimePoint deadline);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace io2mqtt

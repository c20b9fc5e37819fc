#pragma once

#include "polling/model/world.hpp"
#include "store/row_cache.hpp"

namespace io2mqtt::polling::model {

/// The real rows in memory, and a model of the thread and the disk that keep them.
class StoreModel final : public RowStore {
 public:
  enum class Trouble : uint8_t {
    slow,    ///< Each sync takes `slow_sync`.
    full,    ///< Each sync fails.
    locked,  ///< Another process holds the file: a sync waits, and a start cannot read it.
  };

  explicit StoreModel(World& world) : world_(world) {}

  /// `found` is called if the file is locked now, once it has been read.
  void open(std::function<void()> found);
  /// What is in memory is saved if it `is_clean` and the disk works, and is otherwise lost.
  void close(bool is_clean);
  void when_saved(std::function<void(bool on_disk)> done);
  /// Does nothing while another trouble lasts.
  void suffer(Trouble trouble, Duration length);
  bool is_unread() const { return is_unread_; }

  ModuleMemory recall(const std::string& module) const override { return rows_.recall(module); }
  void update(const std::string& module, const std::function<void(ModuleMemory&)>& change, Urgency urgency) override;
  std::vector<std::string> modules_with_relay_rows() const override { return rows_.modules_with_relay_rows(); }
  std::vector<std::string> modules_last_seen_as(const std::string& model, uint32_t serial_number) const override {
    return rows_.modules_last_seen_as(model, serial_number);
  }

  Millis slow_sync{700};

 private:
  bool has(Trouble trouble) const { return trouble_ == trouble && world_.now() < trouble_until_; }
  /// Runs the work then, unless the store has been closed.
  void later(TimePoint time, std::function<void()> work);
  void save_by(TimePoint time);
  void begin_sync();

  World& world_;
  store::RowCache rows_;
  std::map<std::string, store::PackedMemory> file_;
  std::vector<std::function<void(bool)>> waiting_;
  TimePoint save_at_ = kNever;
  Trouble trouble_ = Trouble::slow;
  TimePoint trouble_until_;
  unsigned closings_ = 0;
  bool is_syncing_ = false;
  bool is_unread_ = false;
};

}  // namespace io2mqtt::polling::model

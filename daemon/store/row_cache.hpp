#pragma once

#include <map>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "device/stored/row_store.hpp"
#include "store/packed_memory.hpp"

namespace io2mqtt::store {

/// The rows of all modules in memory, and which of them the file lacks. It has no I/O and no lock, so by itself it is a
/// RowStore for one thread. A copy is cheap, and shares nothing that changes.
class RowCache final : public RowStore {
 public:
  ModuleMemory recall(const std::string& module) const override;
  /// When to write is the owner's business, so the urgency is not looked at.
  void update(const std::string& module, const std::function<void(ModuleMemory&)>& change, Urgency urgency) override;
  std::vector<std::string> modules_with_relay_rows() const override;
  std::vector<std::string> modules_last_seen_as(const std::string& model, uint32_t serial_number) const override;

  /// Until attach(), there is a file whose rows are not known.
  void await_file();
  /// Takes in a file's rows. `totals_lost` is that of ModuleMemory.
  void attach(const std::map<std::string, PackedMemory>& file, std::string totals_lost);

  bool is_unsaved(const std::string& module) const { return unsaved_.contains(module); }
  void mark_unsaved(const std::string& module) { unsaved_.insert(module); }
  void mark_all_unsaved();
  std::vector<std::pair<std::string, PackedMemory>> take_unsaved();

 private:
  void index(const std::string& module, const ModuleMemory& rows, uint32_t old_serial_number);

  std::map<std::string, PackedMemory> modules_;
  std::set<std::pair<uint32_t, std::string>> by_serial_number_;
  std::set<std::string> with_relay_rows_;
  std::set<std::string> unsaved_;
  std::string totals_lost_;
  bool is_unread_ = false;
};

}  // namespace io2mqtt::store

#pragma once

#include <memory>
#include <optional>

#include "polling/link_context.hpp"

namespace io2mqtt::polling {

/// How long anything waits for the disk before it goes on without.
inline constexpr Duration kLongestSaveWait = 1s;

/// One request to put the store on disk.
struct Save {
  TimePoint asked_at;
  std::optional<bool> on_disk;  ///< Nothing until the disk has answered.
};

/// One module's rows in the store, and whether a write must wait for them to be on disk.
class ModuleRows {
 public:
  ModuleRows(const Module& module, LinkContext& link) : name_(module.spec.name), link_(link) {}

  ModuleMemory recall() const { return link_.host.rows().recall(name_); }
  void update(const std::function<void(ModuleMemory&)>& change, Urgency urgency) {
    link_.host.rows().update(name_, change, urgency);
  }
  /// What the store has been given so far matters to the next write or result.
  void need_save() { save_.reset(); }

  /// The save that covers all for which need_save() was called. It is asked for if there is none yet.
  std::shared_ptr<const Save> save() {
    if (save_) return save_;
    save_ = std::make_shared<Save>(Save{link_.now(), std::nullopt});
    link_.host.when_saved([save = save_](bool on_disk) { save->on_disk = on_disk; });
    return save_;
  }

 private:
  const std::string& name_;
  LinkContext& link_;
  std::shared_ptr<Save> save_;  ///< Null at first, since an earlier module of this name may have left changes.
};

}  // namespace io2mqtt::polling

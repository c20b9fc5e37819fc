#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "service/entry_change.hpp"

namespace io2mqtt::service {

/// Takes the console's changes to the main thread, where they run one at a time and never during a reload.
class EntryEditor {
 public:
  using Done = std::function<void(const config::ChangeResult&)>;

  /// `wake` asks the main thread to call run() soon.
  explicit EntryEditor(std::function<void()> wake) : wake_(std::move(wake)) {}

  // For any thread.
  void submit(config::EntryChange change, Done done);
  std::optional<config::EntryInfo> find(config::EntryKind kind, const std::string& name) const;
  std::shared_ptr<const Catalog> catalog() const;

  // For the main thread.
  void set_config(const Config& config);
  /// Takes one waiting change. It is answered once `apply` has put it in force.
  void run(const Config& in_force, const std::function<void(Config)>& apply);

 private:
  const std::function<void()> wake_;
  mutable std::mutex mutex_;
  std::vector<std::pair<config::EntryChange, Done>> waiting_;
  EntryIndex index_;
  std::shared_ptr<const Catalog> catalog_;
};

}  // namespace io2mqtt::service

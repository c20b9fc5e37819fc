#include "service/entry_editor.hpp"

#include "service/supervisor.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::service {

void EntryEditor::submit(config::EntryChange change, Done done) {
  {
    const std::scoped_lock lock(mutex_);
    waiting_.emplace_back(std::move(change), std::move(done));
  }
  wake_();
}

std::optional<config::EntryInfo> EntryEditor::find(config::EntryKind kind, const std::string& name) const {
  const std::scoped_lock lock(mutex_);
  const auto found = index_.find({kind, name});
  return found == index_.end() ? std::nullopt : std::optional(found->second);
}

std::shared_ptr<const Catalog> EntryEditor::catalog() const {
  const std::scoped_lock lock(mutex_);
  return catalog_;
}

void EntryEditor::set_config(const Config& config) {
  EntryIndex index = config.http.configure ? index_entries(config) : EntryIndex();
  const std::scoped_lock lock(mutex_);
  index_.swap(index);
  catalog_ = config.catalog;
}

void EntryEditor::run(const Config& in_force, const std::function<void(Config)>& apply) {
  std::unique_lock lock(mutex_);
  if (waiting_.empty()) return;
  const auto [change, done] = std::move(waiting_.front());
  waiting_.erase(waiting_.begin());
  // Signals and the watchdog get a turn between two changes.
  if (!waiting_.empty()) wake_();
  lock.unlock();

  auto saved = save_change(in_force, change);
  if (!saved) {
    if (saved.error().outcome == config::ChangeResult::Outcome::not_saved) log::error("{}", saved.error().message);
    return done(saved.error());
  }
  log::info("console: {} the {} {}", change.json ? "saved" : "removed",
            change.kind == config::EntryKind::module ? "module" : "bus", quote(change.name));
  Supervisor::reloading();
  apply(std::move(saved->config));
  Supervisor::ready();
  done(saved->result);
}

}  // namespace io2mqtt::service

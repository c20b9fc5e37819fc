#pragma once

#include <memory>
#include <string>

#include "polling/module/module_session.hpp"
#include "util/log_throttle.hpp"

namespace io2mqtt::polling {

/// Writes a module's snapshot, and logs what changes in its status.
class ModulePublisher {
 public:
  ModulePublisher(Module& module, LinkContext& link, const ModuleSession& session);

  bool is_online() const { return is_online_; }
  Availability availability() const { return status_->availability; }
  /// Why it is not.
  std::string offline_reason() const {
    return status_->error.empty() ? "the module is not online yet" : status_->error;
  }

  void set_caller(std::string caller) { caller_ = std::move(caller); }
  /// Why a module that has nothing to poll did not answer the last write, or nothing.
  void set_write_trouble(std::string trouble) { write_trouble_ = std::move(trouble); }

  /// What the module's rules have to say. Problems degrade the gateway.
  void set_rule_notes(std::vector<std::string> warnings, std::vector<std::string> own_problems);

  void publish_offline(const std::string& reason);
  /// The changes, and the status of a module that is online.
  void publish_online(const Tracker::Changes& changes);
  /// The changes of a module that is online, and its status only if they can alter that.
  void publish_changes(const Tracker::Changes& changes);
  void publish_event(const Event& event);
  void publish_rule_event(const std::string& point, Value value, const std::string& by);
  void set_pending_offs(PendingOffs offs);

 private:
  struct RuleNotes {
    std::vector<std::string> warnings;
    std::vector<std::string> problems;
  };

  std::vector<std::string> problems() const;
  void publish(const Tracker::Changes& changes, std::optional<ModuleStatus> status);

  Module& module_;
  LinkContext& link_;
  const ModuleSession& session_;
  bool is_online_ = false;  ///< As `status_` says.
  std::shared_ptr<const ModuleStatus> status_;
  std::string caller_;
  std::string write_trouble_;
  std::unique_ptr<RuleNotes> rule_notes_;  ///< Null for a module without rules.
  LogThrottle new_reasons_{10min};
};

}  // namespace io2mqtt::polling

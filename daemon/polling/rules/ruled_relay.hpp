#pragma once

#include <optional>

#include "control/level_control.hpp"
#include "polling/jobs/progress.hpp"
#include "polling/rules/rule_context.hpp"

namespace io2mqtt::polling {

/// A relay with `triggers` or a `control`. It turns what they decide into commands and owed OFFs.
class RuledRelay {
 public:
  /// The name and the options must outlive it.
  RuledRelay(RuleContext& context, const std::string& name, const PointOptions& options, const ModuleMemory& rows);
  RuledRelay(const RuledRelay&) = delete;
  RuledRelay& operator=(const RuledRelay&) = delete;

  void note_edge(const std::string& source, const Event& event);
  void update(RuleReport& report);

  /// Before a user's command that may switch it on.
  Progress check_user_on();
  /// A user's command is about to write it, or its `max_on_s` has acted.
  void take_over();
  bool is_auto() const { return control_ && control_->is_auto(); }
  void set_auto(bool is_auto);

 private:
  void act_on(const Trigger& trigger);
  control::LevelControl::Order decide();
  void switch_on(const control::LevelControl::Order& order, RuleReport& report);
  bool is_in_the_way() const;
  void note_result(const Result& result);
  void report_auto(RuleReport& report);

  RuleContext& context_;
  const std::string& name_;
  const PointOptions& options_;
  control::LoopGuard loop_guard_;
  std::optional<control::LevelControl> control_;
  RuleMemory stored_;
  bool shown_auto_ = true;            ///< It follows the control's once that is on disk.
  std::shared_ptr<const Save> save_;  ///< Which that waits for.
  bool is_auto_unknown_ = false;      ///< The store has lost it, and no command has set it since.
  bool is_on_under_way_ = false;
  std::string failure_;  ///< Of the last ON, for as long as the control still wants it.
  Millis retry_wait_{0};
  TimePoint retry_at_;
};

}  // namespace io2mqtt::polling

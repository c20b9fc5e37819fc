#pragma once

#include <memory>
#include <variant>

#include "control/cover.hpp"
#include "control/gate.hpp"
#include "polling/jobs/progress.hpp"
#include "polling/rules/rule_context.hpp"

namespace io2mqtt::polling {

/// One of a module's `covers`. It follows the cover's relays, and turns an order into writes of them.
class RuledCover {
 public:
  /// The name and the spec must outlive it.
  RuledCover(RuleContext& context, const std::string& name, const CoverSpec& spec, const ModuleMemory& rows);
  RuledCover(const RuledCover&) = delete;
  RuledCover& operator=(const RuledCover&) = delete;

  void note_edge(const std::string& source, const Event& event);
  /// Whenever one of the module's relays has changed.
  void follow_relays();
  void update(RuleReport& report);

  /// A command has come, which overtakes an ON that waits. A TOGGLE may become a STOP. For as long as the result is
  /// held, the motor counts as about to run.
  std::shared_ptr<void> note_order(CoverMove& order, uint64_t number);
  /// The writes of its relays that carry the order out.
  Expected<std::vector<CheckedWrite>, Setback> writes_for(const CheckedWrite& order);
  /// Just before such a write starts the motor: for how long. It fails if the position has been lost meanwhile.
  Progress set_run_time(CheckedWrite& write) const;

 private:
  Expected<std::vector<CheckedWrite>, Setback> writes_for(const control::Cover& cover, const CheckedWrite& order) const;
  size_t index_of(const std::string& relay) const { return context_.session.layout()->index_of(relay).value(); }
  void store_position();

  RuleContext& context_;
  const std::string& name_;
  const CoverSpec& spec_;
  std::variant<control::Cover, control::Gate> model_;
  control::LoopGuard loop_guard_;
  RuleMemory stored_;
  bool is_row_unread_;
  std::weak_ptr<void> planned_;
  std::optional<bool> was_pressed_;  ///< A gate's relay.
  TimePoint doubt_seen_ = TimePoint::min();
  std::optional<double> shown_position_;
  TimePoint position_shown_at_;
};

}  // namespace io2mqtt::polling

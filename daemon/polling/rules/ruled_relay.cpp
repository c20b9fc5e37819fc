#include "polling/rules/ruled_relay.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "control/triggers.hpp"
#include "relay/interlock_group.hpp"
#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

constexpr Millis kFirstOnRetry = 1s;
constexpr Millis kLongestOnRetry = 10s;

}  // namespace

RuledRelay::RuledRelay(RuleContext& context, const std::string& name, const PointOptions& options,
                       const ModuleMemory& rows)
    : context_(context), name_(name), options_(options) {
  if (!options.control) return;
  const auto row = rows.rules.find(name);
  // Somebody may have stopped the pump to work on it.
  is_auto_unknown_ = row == rows.rules.end() && !rows.totals_lost.empty();
  stored_ = row != rows.rules.end() ? row->second : RuleMemory{.is_auto = !is_auto_unknown_};
  control_.emplace(*options.control, stored_, context.link.now());
  shown_auto_ = stored_.is_auto;
}

void RuledRelay::note_edge(const std::string& source, const Event& event) {
  for (const Trigger* trigger : control::triggers_for(options_.triggers, context_.name(), source, event)) {
    act_on(*trigger);
  }
}

void RuledRelay::act_on(const Trigger& trigger) {
  const std::optional<bool> is_on = context_.relays.at(name_).level().is_on();
  if (trigger.action == Action::off) {
    if (is_on != false) loop_guard_.note_off(context_.link.now());
    return context_.switch_off(name_, OffReason::trigger, trigger.input);
  }
  // An ON for a relay that is on switches nothing, however often a motion sensor sends it.
  const bool switches = trigger.action != Action::on || is_on != true;
  if (switches && context_.publisher.is_online() && !context_.admit(loop_guard_, {name_}, trigger.input)) return;
  context_.send({{name_, std::string(kActionNames.at(static_cast<size_t>(trigger.action)))},
                 {.by = trigger.input.text(), .off_after = trigger.off_after}});
}

control::LevelControl::Order RuledRelay::decide() {
  const ControlSpec& spec = options_.control.value();
  control::LevelControl::Inputs inputs{context_.source(spec.by)};
  if (spec.unless) inputs.unless = context_.source(*spec.unless);
  const auto order = control_.value().decide(inputs, context_.relays.at(name_).level(), context_.link.now());
  const Relay& relay = context_.relays.at(name_);
  const bool is_owed = relay.has_off(OffReason::control);
  if (order.value == true && is_owed) {
    context_.relays.tell(name_, [](Relay& owed) { owed.withdraw_off(OffReason::control); });
  } else if (order.value == false && order.not_before <= context_.link.now() && relay.level().is_on() != false &&
             !is_owed && !relay.is_watched()) {
    loop_guard_.note_off(context_.link.now());
    context_.switch_off(name_, OffReason::control, *order.by);
  }
  if (!is_auto_unknown_) context_.store(name_, stored_, control_.value().row());
  return order;
}

void RuledRelay::update(RuleReport& report) {
  if (control_ && context_.may_act()) {
    context_.relays.tell(name_, [&](Relay& relay) { relay.set_automatic(is_auto()); });
    const auto order = decide();
    if (order.value != true || context_.relays.at(name_).level().is_on() == true) {
      failure_.clear();
      retry_wait_ = 0ms;
      retry_at_ = {};
    } else {
      switch_on(order, report);
    }
    if (order.not_before > context_.link.now()) report.look_again_at(order.not_before);
  }
  if (control_) report_auto(report);
  context_.report_loop(loop_guard_, name_, report);
}

void RuledRelay::switch_on(const control::LevelControl::Order& order, RuleReport& report) {
  const TimePoint now = context_.link.now();
  if (order.not_before > now) return;
  const bool is_online = context_.publisher.is_online();
  if (!failure_.empty() || (!is_online && context_.module->snapshot().status->availability == Availability::offline)) {
    report.problems.push_back(fmt::format("{}: its control cannot switch it on, and keeps trying: {}", name_,
                                          is_online ? failure_ : "the module is offline"));
  }
  if (retry_at_ > now) return report.look_again_at(retry_at_);
  if (!is_online || is_on_under_way_ || is_in_the_way()) return;
  if (!context_.admit(loop_guard_, {name_}, *order.by)) return;
  is_on_under_way_ = true;
  context_.send({.write = {name_, true},
                 .cause = {.by = order.by->text(), .renews_time_limit = false},
                 .done = [this](const Result& result) { note_result(result); },
                 .still_wanted = [this] { return decide().value == true; }});
}

/// Whether a guard would refuse or undo an ON now. Each of them ends with a change of some relay.
bool RuledRelay::is_in_the_way() const {
  const Relay& own = context_.relays.at(name_);
  if (own.has_due_off(context_.link.now()) && !own.is_watched()) return true;
  const std::string& group = own.guards().interlock;
  return !group.empty() && std::ranges::any_of(context_.relays.all(), [&](const auto& other) {
    return other.second.relay.guards().interlock == group && other.second.relay.level().is_on().value_or(false);
  });
}

void RuledRelay::note_result(const Result& result) {
  is_on_under_way_ = false;
  const bool was_dropped = result.outcome == Outcome::superseded || !context_.may_act() || decide().value != true;
  if (result.outcome == Outcome::ok || was_dropped) return;
  failure_ = result.message;
  retry_wait_ = std::clamp(2 * retry_wait_, kFirstOnRetry, kLongestOnRetry);
  retry_at_ = context_.link.now() + retry_wait_;
}

void RuledRelay::report_auto(RuleReport& report) {
  if (shown_auto_ != is_auto()) {
    if (!save_) save_ = context_.rows.save();
    const Wait wait{save_->asked_at + kLongestSaveWait, save_};
    if (wait.end() <= context_.link.now()) {
      shown_auto_ = is_auto();
      save_.reset();
    } else {
      report.look_again_at(wait.until);
      report.awaited = save_;
    }
  }
  report.values.emplace_back(name_ + std::string(kAutoSuffix), shown_auto_);
  if (is_auto_unknown_) {
    report.problems.push_back(
        fmt::format("{}{} is off, since the store has lost whether it was; switch it on if the control is to run",
                    name_, kAutoSuffix));
  }
}

Progress RuledRelay::check_user_on() {
  if (!control_) return {};
  decide();
  if (!control_->is_held_off()) return {};
  return fail_as(Outcome::interlocked,
                 fmt::format(R"({} is held off while {}, the "unless" of its control, is on or null)", name_,
                             options_.control.value().unless.value().text()));
}

void RuledRelay::take_over() {
  if (is_auto()) log::info("{}: {}{} is off until a command switches it on", context_.name(), name_, kAutoSuffix);
  set_auto(false);
}

void RuledRelay::set_auto(bool is_auto) {
  loop_guard_ = {};
  context_.is_stale = true;
  if (!control_) return;
  control_->set_auto(is_auto);
  save_.reset();
  // The row is written even if it looks the same, since it was only assumed.
  if (std::exchange(is_auto_unknown_, false)) stored_.is_auto = !is_auto;
  context_.store(name_, stored_, control_->row());
  context_.relays.tell(name_, [&](Relay& relay) { relay.set_automatic(is_auto); });
}

}  // namespace io2mqtt::polling

#include "polling/rules/ruled_cover.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "control/triggers.hpp"

namespace io2mqtt::polling {
namespace {

using control::Cover;
using control::Gate;

constexpr Duration kPositionShownEvery = 1s;

RuleMemory stored_row(const ModuleMemory& rows, const std::string& name) {
  const auto row = rows.rules.find(name);
  return row == rows.rules.end() ? RuleMemory() : row->second;
}

std::variant<Cover, Gate> model_of(const CoverSpec& spec, std::optional<double> position) {
  if (spec.is_gate()) return Gate(spec.open_time);
  return Cover(spec.open_time, spec.close_time, position);
}

}  // namespace

RuledCover::RuledCover(RuleContext& context, const std::string& name, const CoverSpec& spec, const ModuleMemory& rows)
    : context_(context),
      name_(name),
      spec_(spec),
      model_(model_of(spec, stored_row(rows, name).position)),
      stored_(stored_row(rows, name)),
      is_row_unread_(rows.is_unread) {}

void RuledCover::note_edge(const std::string& source, const Event& event) {
  for (const Trigger* trigger : control::triggers_for(spec_.triggers, context_.name(), source, event)) {
    const bool may_start = trigger->action != Action::stop && context_.publisher.is_online();
    if (may_start && !context_.admit(loop_guard_, spec_.relays(), trigger->input)) continue;
    context_.send({{name_, std::string(action_word(trigger->action, true))}, {.by = trigger->input.text()}});
  }
}

void RuledCover::follow_relays() {
  TimePoint doubt = doubt_seen_;
  for (const std::string& relay : spec_.relays()) doubt = std::max(doubt, context_.relays.at(relay).doubt_until());
  const bool may_have_run = std::exchange(doubt_seen_, doubt) != doubt;
  if (auto* const cover = std::get_if<Cover>(&model_)) {
    cover->follow(context_.relays.at(spec_.open).level(), context_.relays.at(spec_.close).level());
    if (may_have_run) cover->lose_position();
    return;
  }
  const relay::Level& button = context_.relays.at(spec_.pulse).level();
  const bool is_pressed = std::exchange(was_pressed_, button.is_on()) == false && button.is_on() == true;
  if (is_pressed || may_have_run) std::get<Gate>(model_).note_pulse(context_.link.now(), !may_have_run);
}

/// After a crash in motion nobody knows where it is.
void RuledCover::store_position() {
  const auto* const cover = std::get_if<Cover>(&model_);
  if (cover == nullptr) return;
  const bool is_at_rest = !cover->is_moving() && planned_.expired();
  // A store that cannot be read yet may hold a position, which this move must replace.
  if (!is_at_rest && std::exchange(is_row_unread_, false)) stored_.position = 0;
  context_.store(name_, stored_, {.position = is_at_rest ? cover->position(context_.link.now()) : std::nullopt});
}

void RuledCover::update(RuleReport& report) {
  const TimePoint now = context_.link.now();
  if (auto* const gate = std::get_if<Gate>(&model_)) {
    gate->follow(context_.source(spec_.closed), now);
    report.look_again_at(gate->due());
    if (gate->is_stuck()) {
      report.warnings.push_back(fmt::format(
          R"({}: null, because {} has not shown its move within "travel_s"; look at the gate and its contact)", name_,
          spec_.closed.text()));
    }
  } else {
    const Cover& cover = std::get<Cover>(model_);
    const auto position = cover.position(now);
    if (!cover.is_moving() || !position || now >= position_shown_at_ + kPositionShownEvery) {
      shown_position_ = position;
      position_shown_at_ = now;
    }
    if (cover.is_moving() && position) report.look_again_at(position_shown_at_ + kPositionShownEvery);
    report.values.emplace_back(name_ + std::string(kPositionSuffix),
                               shown_position_ ? Value(static_cast<int64_t>(std::lround(*shown_position_))) : Value());
    store_position();
  }
  const auto state = std::visit([](const auto& model) { return model.state(); }, model_);
  report.values.emplace_back(name_,
                             state ? Value(std::string(kCoverStateNames.at(static_cast<size_t>(*state)))) : Value());
  context_.report_loop(loop_guard_, name_, report);
}

std::shared_ptr<void> RuledCover::note_order(CoverMove& order, uint64_t number) {
  if (spec_.is_gate()) return nullptr;
  if (order.action == Action::toggle && !planned_.expired()) order.action = Action::stop;
  for (const std::string& name : spec_.relays()) {
    context_.relays.tell(name, [&](Relay& relay) {
      relay.note_command(number);
      if (order.action == Action::stop) relay.overtake_ons(context_.link.now());
    });
  }
  if (order.action == Action::stop) return nullptr;
  auto planned = planned_.lock();
  if (!planned) planned_ = planned = std::make_shared<bool>();
  store_position();
  return planned;
}

Expected<std::vector<CheckedWrite>, Setback> RuledCover::writes_for(const CheckedWrite& order) {
  if (const auto* const cover = std::get_if<Cover>(&model_)) return writes_for(*cover, order);
  Gate& gate = std::get<Gate>(model_);
  gate.follow(context_.source(spec_.closed), context_.link.now());
  const auto needs_pulse = gate.needs_pulse(order.move.value().action);
  if (!needs_pulse) return fail_as(Outcome::wrong_state, fmt::format("{} {}", name_, needs_pulse.error()));
  if (!*needs_pulse) return {};
  if (const auto& button = context_.relays.at(spec_.pulse);
      button.level().is_on() == true && (button.needs_gateway() || !button.has_due_off(context_.link.now()))) {
    return fail_as(Outcome::wrong_state,
                   fmt::format("the button of {} is still pressed; send this again in a moment", name_));
  }
  return std::vector{usual_pulse(*context_.session.layout(), index_of(spec_.pulse))};
}

Expected<std::vector<CheckedWrite>, Setback> RuledCover::writes_for(const Cover& cover,
                                                                    const CheckedWrite& order) const {
  const auto move = cover.plan(order.move.value(), context_.link.now());
  if (!move) return fail_as(Outcome::wrong_state, fmt::format("{} {}", name_, move.error()));
  std::vector<CheckedWrite> writes;
  if (!*move) return writes;
  const Action action = (*move)->action;
  const bool closes_first =
      action == Action::stop ? context_.relays.at(spec_.open).level().is_on() != true : action == Action::open;
  const std::string& first = closes_first ? spec_.close : spec_.open;
  const std::string& second = closes_first ? spec_.open : spec_.close;
  // An OFF starts the pause anew, so a start from rest leaves it out.
  if (action == Action::stop || context_.relays.at(first).off_since() == TimePoint::max()) {
    writes.push_back({.point = index_of(first)});
  }
  writes.push_back({.point = index_of(second)});
  if (action != Action::stop)
    writes.back() = {.verb = CheckedWrite::Verb::pulse, .point = index_of(second), .on = true, .move = *move};
  return writes;
}

Progress RuledCover::set_run_time(CheckedWrite& write) const {
  const Cover& cover = std::get<Cover>(model_);
  if (const auto move = cover.plan(write.move.value(), context_.link.now()); !move) {
    return fail_as(Outcome::wrong_state, fmt::format("{} {}", name_, move.error()));
  }
  // The time is stored before the write, so it is worked out only once.
  if (write.pulse_ms != 0) return {};
  const Layout& layout = *context_.session.layout();
  const Point& relay = layout.points[write.point];
  const auto length = static_cast<uint32_t>(cover.run_time(write.move.value(), context_.link.now()).count());
  const PulseWrite timer = timer_of(layout, relay);
  write.pulse_ms = std::max<uint32_t>((length + timer.unit_ms / 2) / timer.unit_ms, 1) * timer.unit_ms;
  // The gateway times a run that is too long for the module.
  if (write.pulse_ms > timer.longest_ms()) write.verb = CheckedWrite::Verb::set_bool;
  return {};
}

}  // namespace io2mqtt::polling

#include "polling/rules/module_rules.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "device/profile/rule_points.hpp"

namespace io2mqtt::polling {

bool ModuleRules::has_any(const ModuleSpec& spec) {
  return !spec.covers.empty() ||
         std::ranges::any_of(spec.points, [](const auto& one) { return one.second.has_rules(); });
}

ModuleRules::ModuleRules(RuleContext context)
    : context_(std::move(context)), sources_(control::sources_of(context_.module->spec)) {
  const ModuleSpec& spec = context_.module->spec;
  const ModuleMemory rows = context_.rows.recall();
  for (const auto& [name, options] : spec.points) {
    if (options.has_rules()) relays_.try_emplace(name, context_, name, options, rows);
  }
  for (const auto& [name, cover] : spec.covers) covers_.try_emplace(name, context_, name, cover, rows);
  context_.relays.set_listener(*this);
}

void ModuleRules::note_edge(const std::string& source, const Event& event) {
  if (!context_.may_act()) return;
  for (auto& [name, relay] : relays_) relay.note_edge(source, event);
  for (auto& [name, cover] : covers_) cover.note_edge(source, event);
}

void ModuleRules::relay_changed() {
  context_.is_stale = true;
  for (auto& [name, cover] : covers_) cover.follow_relays();
}

void ModuleRules::off_done(const std::string& relay, OffReason reason) {
  const auto ruled = relays_.find(relay);
  if (reason == OffReason::max_on && ruled != relays_.end() && ruled->second.is_auto()) ruled->second.take_over();
}

TimePoint ModuleRules::due() const {
  const bool has_news = context_.is_stale || context_.has_commands() ||
                        availability_ != context_.publisher.availability() ||
                        (awaited_ && awaited_->on_disk.has_value());
  return has_news ? TimePoint() : due_;
}

void ModuleRules::update() {
  RuleReport report;
  for (auto& [name, relay] : relays_) relay.update(report);
  for (auto& [name, cover] : covers_) cover.update(report);
  for (const control::RuleSource& source : sources_) {
    if (!control::lacks_point(context_.module_of(source.name), source.name.point)) continue;
    report.problems.push_back(
        fmt::format(R"({}: its rule rests on {}, which that module turns out not to have; correct the name)",
                    source.owner, source.name.text()));
  }
  context_.is_stale = false;
  availability_ = context_.publisher.availability();
  due_ = report.due;
  awaited_ = std::move(report.awaited);
  context_.publisher.set_rule_notes(std::move(report.warnings), std::move(report.problems));
  // An ON waits until its module's rows are on disk. Asked for now, that is done before the next press.
  context_.rows.save();
  values_ = std::move(report.values);
  show_values();
}

void ModuleRules::show_values() {
  const Layout* const layout = context_.session.layout().get();
  if (layout == nullptr) return;
  std::vector<std::pair<size_t, Value>> values;
  for (const auto& [name, value] : values_) {
    if (const auto point = layout->index_of(name)) values.emplace_back(*point, value);
  }
  const auto changes = context_.session.tracker().set_rule_values(std::move(values), context_.link.host.wall_time());
  if (changes.state && context_.publisher.is_online()) context_.publisher.publish_changes(changes);
}

RuledRelay* ModuleRules::relay_of(const Point& point) {
  const auto found = relays_.find(owner_of_rule_point(point));
  return found == relays_.end() ? nullptr : &found->second;
}

RuledCover* ModuleRules::cover_of(const Point& point) {
  for (const auto& [name, spec] : context_.module->spec.covers) {
    if (name == owner_of_rule_point(point) || std::ranges::count(spec.relays(), point.name) > 0)
      return &covers_.at(name);
  }
  return nullptr;
}

}  // namespace io2mqtt::polling

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "config/sections/rules.hpp"
#include "device/profile/layout.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

/// A module's name and one of its points.
using FullName = std::pair<std::string, std::string>;
using SourceTest = std::function<std::optional<std::string>(const Point&)>;

std::optional<std::string> level_mistake(const Point& source) {
  if (source.write_only) return "is never read; name a point that is";
  if (source.kind == Kind::setting) return "is a setting; name a point that is in the module's state";
  return std::nullopt;
}

std::optional<std::string> on_off_mistake(const Point& source) {
  if (source.type == Type::boolean) return level_mistake(source);
  return R"(is not on or off; name an input, or a "threshold" of this point in its module's "derived")";
}

std::optional<std::string> control_source_mistake(const Point& source, const ControlSpec& control) {
  if (source.is_number() && !control.limits) {
    return R"(is a number; add "on_below" and "off_above", or "on_above" and "off_below")";
  }
  if (source.type == Type::boolean && control.limits)
    return "is on or off, so the relay follows it; take the limits out";
  if (source.type != Type::boolean && !source.is_number())
    return "is text; name a number, or a point that is on or off";
  return level_mistake(source);
}

std::optional<std::string> trigger_source_mistake(const Point& source, const Trigger& trigger) {
  const bool is_alarm = source.formula && source.formula->is_alarm();
  if (source.kind != Kind::input && (!is_alarm || trigger.is_gesture())) {
    return trigger.is_gesture() ? "is no input; name one"
                                : R"(is no input; name one or a "threshold", or use "control" to follow a level)";
  }
  if (!trigger.is_gesture()) {
    return source.events ? std::nullopt : std::optional(R"(sends no events; give it "events": true)");
  }
  if (!source.gestures) return R"(does not tell presses apart; give it "gestures": true in its module's "points")";
  if (trigger.when == Trigger::When::double_press && source.gestures->double_press == 0ms) {
    return R"(has no double press, since its "double_ms" is 0; raise that)";
  }
  return std::nullopt;
}

bool overlap(const Trigger& one, const Trigger& other) {
  return one.when == other.when || (!one.is_gesture() && !other.is_gesture() &&
                                    (one.when == Trigger::When::change || other.when == Trigger::When::change));
}

class RuleSources {
 public:
  RuleSources(const std::vector<ModuleSpec>& modules, const Catalog& catalog) : catalog_(catalog) {
    for (const ModuleSpec& module : modules) modules_.emplace(module.name, &module);
  }

  void check(const Field& entry, const ModuleSpec& module) {
    for (const auto& [name, options] : module.points) {
      if (!options.has_rules()) continue;
      Section relay{Section{Section{entry}["points"]}[name]};
      check_triggers(relay["triggers"], module, options.triggers);
      if (options.control) check_control(relay["control"], {module.name, name}, *options.control);
    }
    for (const auto& [name, cover] : module.covers) {
      Section section{Section{Section{entry}["covers"]}[name]};
      check_triggers(section["triggers"], module, cover.triggers);
      if (cover.is_gate()) check_source(section["closed"], module.name, cover.closed, on_off_mistake);
    }
  }

 private:
  void check_control(const Field& field, const FullName& relay, const ControlSpec& control) {
    Section section(field);
    check_source(section["by"], relay.first, control.by,
                 [&](const Point& source) { return control_source_mistake(source, control); });
    if (control.unless) check_source(section["unless"], relay.first, *control.unless, on_off_mistake);
    if (in_circles_.contains(relay)) return;
    const std::vector<FullName> circle = circle_from(relay);
    if (circle.empty()) return;
    std::vector<std::string> names;
    for (const FullName& place : circle) {
      in_circles_.insert(place);
      names.push_back(place.first + '/' + place.second);
    }
    field.mistake(fmt::format("this relay would follow itself: {}, {}; let one of them follow an input or a sensor",
                              fmt::join(names, ", "), names.front()));
  }

  /// The controlled relays that lead from this one back to it, with this one first. Empty if there is no such way.
  std::vector<FullName> circle_from(const FullName& relay) const {
    std::map<FullName, FullName> reached_from;
    std::vector<FullName> open{relay};
    while (!open.empty() && !reached_from.contains(relay)) {
      const FullName place = std::move(open.back());
      open.pop_back();
      for (const FullName& source : sources_of(place)) {
        if (reached_from.try_emplace(source, place).second) open.push_back(source);
      }
    }
    std::vector<FullName> circle;
    for (FullName place = relay; reached_from.contains(relay) && (circle.empty() || place != relay);) {
      place = reached_from.at(place);
      circle.insert(circle.begin(), place);
    }
    return circle;
  }

  std::vector<FullName> sources_of(const FullName& relay) const {
    const auto module = modules_.find(relay.first);
    if (module == modules_.end()) return {};
    const auto options = module->second->points.find(relay.second);
    if (options == module->second->points.end() || !options->second.control) return {};
    const ControlSpec& control = options->second.control.value();
    std::vector<FullName> sources{{control.by.module_or(relay.first), control.by.point}};
    if (control.unless) sources.emplace_back(control.unless->module_or(relay.first), control.unless->point);
    return sources;
  }

  void check_triggers(const Field& field, const ModuleSpec& module, const std::vector<Trigger>& triggers) {
    const std::vector<Field> items = field.items(SIZE_MAX);
    for (size_t index = 0; index < triggers.size(); ++index) {
      const Trigger& trigger = triggers[index];
      Section section(items.at(index));
      check_source(section["input"], module.name, trigger.input,
                   [&](const Point& source) { return trigger_source_mistake(source, trigger); });
      for (size_t earlier = 0; earlier < index; ++earlier) {
        const PointName& other = triggers[earlier].input;
        if (other.point == trigger.input.point &&
            other.module_or(module.name) == trigger.input.module_or(module.name) &&
            overlap(triggers[earlier], trigger)) {
          section["when"].mistake(
              fmt::format("{} acts on the same edge; take one of them out", items[earlier].mention()));
          break;
        }
      }
    }
  }

  /// The source needs to fit only as one of the points that may have its name.
  void check_source(const Field& field, const std::string& own, const PointName& source, const SourceTest& test) {
    const auto module = modules_.find(source.module_or(own));
    if (module == modules_.end()) {
      std::vector<std::string> names;
      for (const auto& one : modules_) names.push_back(one.first);
      return field.mistake(
          fmt::format("no module is named {}{}", quote(source.module), suggestion(source.module, names, "use one of")));
    }
    const ModuleSpec& spec = *module->second;
    const PossiblePoints possible(catalog_.by_model(spec.model), catalog_);
    std::optional<std::string> first;
    for (const Point& point : candidates(spec, possible, source.point)) {
      const auto mistake = point.is_of_cover ? "is a relay of a cover, and is not published; name another point"
                           : !point.enabled  ? R"(is not enabled; give it "enabled": true)"
                                             : test(point);
      if (!mistake) return;
      if (!first) first = fmt::format("{} {}", source.text(), *mistake);
    }
    std::vector<std::string> derived;
    for (const auto& one : spec.derived) derived.push_back(one.first);
    field.mistake(first ? *first
                        : fmt::format("{}: {}", quote(source.text()), possible.unknown_mistake(source.point, derived)));
  }

  std::vector<Point> candidates(const ModuleSpec& spec, const PossiblePoints& possible, const std::string& name) {
    // Most rules of a module have their sources in the same other one.
    if (std::exchange(laid_out_, &spec) != &spec) {
      layouts_.clear();
      for (const Profile* profile : possible.profiles()) layouts_.push_back(make_layout(*profile, spec));
    }
    std::vector<Point> points;
    for (const Layout& layout : layouts_) {
      if (const Point* point = layout.find(name)) points.push_back(*point);
    }
    if (!points.empty()) return points;
    // A module that describes itself may have more than any profile.
    const auto options = spec.points.find(name);
    for (const Point& point : possible.named(name)) {
      points.push_back(options == spec.points.end() ? point : with_options(point, options->second));
    }
    return points;
  }

  const Catalog& catalog_;
  std::map<std::string, const ModuleSpec*> modules_;
  std::set<FullName> in_circles_;
  const ModuleSpec* laid_out_ = nullptr;
  std::vector<Layout> layouts_;  ///< Those that `laid_out_` may turn out to have.
};

}  // namespace

void check_rule_sources(const std::vector<Field>& entries, const std::vector<ModuleSpec>& modules,
                        const Catalog& catalog) {
  RuleSources sources(modules, catalog);
  for (size_t index = 0; index < modules.size(); ++index) sources.check(entries[index], modules[index]);
}

}  // namespace io2mqtt::config

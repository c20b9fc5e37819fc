#include "config/sections/rules.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr size_t kMostTriggers = 64;
constexpr double kLongestRuleS = 30.0 * 86400;

std::optional<Trigger> read_trigger(const Field& field, const std::vector<Action>& actions) {
  std::vector<std::string_view> words;
  words.reserve(actions.size());
  for (const Action action : actions) words.push_back(action_word(action, actions.front() == Action::open));
  Section section(field);
  const auto input = read_point_name(section.required("input", R"("di1")"));
  const auto when = section.required("when", R"("rise")").choice<Trigger::When>(kWhenNames);
  const auto action = section.required("do", R"("toggle")").choice<size_t>(words);
  const Field lasts = section["for_s"];
  if (action && actions.at(*action) != Action::on) lasts.refuse(R"(this goes with "do": "on" only; take it out)");
  const auto off_after = read_seconds(lasts, 0.1, kLongestRuleS);
  section.refuse_other_keys();
  if (!input || !when || !action) return std::nullopt;
  return Trigger{*input, *when, actions.at(*action), off_after.value_or(0ms)};
}

std::optional<ControlSpec::Limits> read_control_limits(Section& section) {
  const bool fills = section["on_below"] || section["off_above"];
  const bool drains = section["on_above"] || section["off_below"];
  if (!fills && !drains) return std::nullopt;
  if (fills && drains) {
    section[section["on_above"] ? "on_above" : "off_below"].key_mistake(
        R"(use "on_below" with "off_above" to fill or heat, or "on_above" with "off_below" to drain or cool)");
    return ControlSpec::Limits();
  }
  const std::string_view on_key = fills ? "on_below" : "on_above";
  const std::string_view off_key = fills ? "off_above" : "off_below";
  const auto on = read_between(section.required(on_key, fills ? "1" : "3"), -kLargestFactor, kLargestFactor);
  const auto off = read_between(section.required(off_key, fills ? "3" : "1"), -kLargestFactor, kLargestFactor);
  if (on && off && (fills ? *on >= *off : *on <= *off)) {
    section[on_key].mistake(fmt::format(R"(must be {} "{}", or the relay would chatter; {})", fills ? "below" : "above",
                                        off_key, on == off ? "move them apart" : "swap the two numbers"));
  }
  return ControlSpec::Limits{{on.value_or(0), !fills}, {off.value_or(0), fills}};
}

std::optional<ControlSpec> read_control(const Field& field) {
  Section section(field);
  if (!section) return std::nullopt;
  ControlSpec control;
  set_from(control.by, read_point_name(section.required("by", R"("tank/ai1")")));
  control.limits = read_control_limits(section);
  set_from(control.min_on, read_seconds(section["min_on_s"], 0, kLongestRuleS));
  set_from(control.min_off, read_seconds(section["min_off_s"], 0, kLongestRuleS));
  control.unless = read_point_name(section["unless"]);
  if (const Field unknown = section["unknown"]; unknown.is(Node::Type::boolean)) {
    control.unknown = unknown.boolean();
  } else if (unknown.is(Node::Type::string) && equal_ignoring_case(unknown.text().value_or(""), "keep")) {
    control.unknown.reset();
  } else {
    unknown.refuse(R"(must be false, true or "keep")");
  }
  section.refuse_other_keys();
  return control;
}

}  // namespace

std::optional<PointName> read_point_name(const Field& field) {
  const auto text = field.filled_text();
  if (!text) return std::nullopt;
  const size_t slash = text->rfind('/');
  if (slash == std::string::npos) return PointName{"", *text};
  if (slash > 0 && slash + 1 < text->size()) return PointName{text->substr(0, slash), text->substr(slash + 1)};
  field.mistake(R"(must be "POINT" or "MODULE/POINT", as in "wall/di1")");
  return std::nullopt;
}

std::optional<Millis> read_seconds(const Field& field, double least, double most) {
  const auto seconds = read_between(field, least, most);
  return seconds ? std::optional(Millis(std::llround(*seconds * 1000))) : std::nullopt;
}

std::vector<Trigger> read_triggers(const Field& field, const std::vector<Action>& actions) {
  std::vector<Trigger> triggers;
  for (const Field& item : field.items(kMostTriggers)) {
    if (auto trigger = read_trigger(item, actions)) triggers.push_back(std::move(*trigger));
  }
  return triggers;
}

void read_rules(Section& section, PointOptions& options) {
  options.shown_as = section["as"].choice<ShownAs>(kShownAsNames);
  options.triggers = read_triggers(section["triggers"], {Action::on, Action::off, Action::toggle, Action::pulse});
  options.control = read_control(section["control"]);
  if (!options.control) return;
  if (!section["off_at_stop"]) options.guards.off_at_stop = true;
  if (!options.triggers.empty()) {
    section["triggers"].key_mistake(R"(these would fight the relay's "control"; keep one of the two)");
  }
  if (options.guards.failsafe && options.guards.failsafe->value) {
    section["failsafe"].mistake(R"(a relay with a "control" can only fail to off; make "value" false)");
  }
}

std::vector<OptionMistake> rule_mistakes(const Point& point, const PointOptions& options) {
  if (!options.has_rules() && !options.shown_as) return {};
  const std::string_view key = options.control ? "control" : options.has_rules() ? "triggers" : "as";
  if (point.kind != Kind::relay) return {{key, "only a relay can have this; take it out"}};
  if (!point.writable) {
    return {{key, fmt::format(R"({} is locked, so nothing may switch it; take this out, or make it "writable")",
                              point.name)}};
  }
  if (options.has_rules() && options.enabled == false) {
    return {{key, fmt::format(R"({} is not enabled; take this out, or its "enabled")", point.name)}};
  }
  if (options.has_rules() && point.write_only && !point.write_group.empty()) {
    return {{key, fmt::format("{} is written together with points that cannot be read, so no rule can switch it alone; "
                              "take this out",
                              point.name)}};
  }
  if (options.control && point.write_only) {
    return {
        {key, fmt::format("{} cannot be read, so a control could not put it right; use a relay that can", point.name)}};
  }
  const auto does = [&](Action action) { return std::ranges::count(options.triggers, action, &Trigger::action) > 0; };
  if (point.write_only && does(Action::toggle)) {
    return {{"triggers", fmt::format(R"({} cannot be read, so it cannot be toggled; use "on" and "off")", point.name)}};
  }
  const bool has_timer = !point.invert && (point.pulse_write || !point.pulse_time.empty());
  if (has_timer || options.guards.gateway_pulse) return {};
  const std::string cannot =
      fmt::format(R"(the module cannot time a pulse of {}; add "gateway_pulse": true)", point.name);
  if (does(Action::pulse)) return {{"triggers", cannot}};
  if (options.shown_as == ShownAs::button) return {{"as", cannot}};
  return {};
}

}  // namespace io2mqtt::config

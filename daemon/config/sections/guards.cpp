#include "config/sections/guards.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "device/commands/command_check.hpp"
#include "device/profile/layout.hpp"
#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

constexpr double kShortestMaxOnS = 0.1;
constexpr int64_t kLongestGuardS = int64_t{30} * 86400;
constexpr Seconds kUsualFailsafeAfter = 60s;
/// The result of a command comes only after the pause.
constexpr int64_t kLongestInterlockMs = 5000;

std::optional<Failsafe> read_failsafe(const Field& field) {
  if (field.is(Node::Type::boolean)) {
    field.mistake(fmt::format(R"(must be an object, as in {{"value": {}, "after_s": 60}})", field.boolean() == true));
    return std::nullopt;
  }
  Section section(field);
  const auto value = section.required("value", "false").boolean();
  const auto after = section["after_s"].whole(1, kLongestGuardS);
  section.refuse_other_keys();
  if (!value) return std::nullopt;
  return Failsafe{*value, after ? Seconds(*after) : kUsualFailsafeAfter};
}

/// Where a mistake is shown that holds for all of a relay's guards.
std::string_view first_key(const RelayGuards& guards) {
  if (!guards.interlock.empty()) return "interlock";
  if (guards.max_on) return "max_on_s";
  if (guards.failsafe) return "failsafe";
  return guards.off_at_stop ? "off_at_stop" : "gateway_pulse";
}

Field field_of(const Field& points, const std::string& relay, std::string_view key) {
  return Section(Section(points)[relay])[key];
}

void check_failsafes(const Field& points, const ModuleSpec& spec, const std::vector<std::string>& group) {
  const auto failsafe_of = [&](const std::string& relay) { return spec.points.at(relay).guards.failsafe; };
  for (const std::string& relay : group) {
    const auto own = failsafe_of(relay);
    if (!own || !own->value) continue;
    for (const std::string& other : group) {
      const auto theirs = failsafe_of(other);
      if (other == relay || !theirs || (!theirs->value && theirs->after <= own->after)) continue;
      return field_of(points, relay, "failsafe")
          .mistake(theirs->value
                       ? fmt::format("the failsafe of {} switches on too, and the interlock allows only one; "
                                     R"(give one of them "value": false)",
                                     other)
                       : fmt::format("the interlock would refuse this, since the failsafe of {} switches off only "
                                     R"(later; make "after_s" at least {})",
                                     other, theirs->after.count()));
    }
  }
}

void check_groups(const Field& points, const ModuleSpec& spec) {
  std::map<std::string, std::vector<std::string>> groups;
  for (const auto& [relay, options] : spec.points) {
    if (!options.guards.interlock.empty()) groups[options.guards.interlock].push_back(relay);
  }
  for (const auto& [name, group] : groups) {
    check_failsafes(points, spec, group);
    if (group.size() > 1) continue;
    field_of(points, group.front(), "interlock")
        .mistake(fmt::format("no other relay of this module is in the group {}; give the relay that must not be on "
                             "with {} the same name, letter for letter",
                             quote(name), group.front()));
  }
}

std::optional<Block> timer_block(const Point& point) {
  if (!point.pulse_write) return std::nullopt;
  return Block{point.pulse_write->table, point.pulse_write->address, 1};
}

/// Whether the two are written to one register that takes a code for each order, and `other` has codes of its own.
bool has_other_codes(const Point& other, const Point& target) {
  if (!target.written_as || write_block(other) != write_block(target)) return false;
  const auto is_own = [&](uint16_t word) {
    return word != encode_bool(target, true, 0) && word != encode_bool(target, false, 0);
  };
  if (other.kind == Kind::action && other.type != Type::boolean) {
    const auto words = encode(other, other.value);
    // An unknown code may be a toggle. The next reading shows that in time for any guard but an interlock.
    return words && (words->front() == encode_bool(target, false, 0) ||
                     (is_own(words->front()) && target.guards.interlock.empty()));
  }
  const bool same_state = block_of(other) == block_of(target) && other.bit == target.bit && other.mask == target.mask;
  return other.written_as && !same_state && is_own(encode_bool(other, true, 0));
}

/// Whether a write of `other` may switch `target`. Many devices also take a write where a relay is read.
bool may_switch(const Point& other, const Point& target) {
  const auto reaches = [&](const Block& block) {
    const auto timer = timer_block(target);
    return block.overlaps(write_block(target)) || block.overlaps(block_of(target)) || (timer && block.overlaps(*timer));
  };
  if (const auto timer = timer_block(other); timer && *timer != write_block(other) && reaches(*timer)) return true;
  const bool beside = shares_register(other) && (target.bit || target.mask) && !bits_overlap(other, target);
  return reaches(write_block(other)) && !beside && !has_other_codes(other, target);
}

/// A command or the setup reaches `target`, which is the relay or its power-on setting, by another name.
std::optional<std::string> bypass_mistake(const Layout& layout, const ModuleSpec& spec, const Point& target) {
  for (const Point& other : layout.points) {
    if (&other == &target || other.kind == Kind::counter || !may_switch(other, target)) continue;
    if (spec.setup && std::ranges::any_of(layout.setup, [&](const auto& one) { return one.first == other.name; })) {
      return fmt::format(R"(the setup writes {}, and with it {}, past this guard; take "setup" out, or change the )"
                         "profile",
                         other.name, target.name);
    }
    if (!other.enabled || !other.writable) continue;
    return fmt::format(R"(a command for {0} would switch {1} past this guard; add "{0}": {{"writable": false}})",
                       other.name, target.name);
  }
  return std::nullopt;
}

std::optional<std::string> power_on_mistake(const Layout& layout, const ModuleSpec& spec, const Point& relay) {
  const Point* setting = layout.find(relay.power_on);
  if (setting == nullptr) return std::nullopt;
  if (setting->write_only && setting->enabled && setting->writable) {
    return fmt::format(R"({0} cannot be read, so the interlock cannot cover it; add "{0}": {{"writable": false}})",
                       setting->name);
  }
  const std::pair<std::string, Value> comes_on{setting->name, relay.invert == setting->invert};
  if (spec.setup && std::ranges::count(layout.setup, comes_on) > 0) {
    return fmt::format(R"(the setup makes {} come on at power-up, past this guard; take "setup" out, or change the )"
                       "profile",
                       relay.name);
  }
  return bypass_mistake(layout, spec, *setting);
}

std::optional<OptionMistake> layout_mistake(const Layout& layout, const ModuleSpec& spec, const Point& relay) {
  const RelayGuards& guards = relay.guards;
  if (auto own = guard_mistakes(relay, guards); !own.empty()) return std::move(own.front());
  if (guards.failsafe && guards.failsafe->value) {
    if (const auto writes = check_writes({{relay.name, true}}, layout); !writes) {
      return OptionMistake{"failsafe", "this could never switch on, since " + writes.error().message};
    }
  }
  // A `gateway_pulse` alone forbids nothing.
  if (first_key(guards) == "gateway_pulse") return std::nullopt;
  auto message = bypass_mistake(layout, spec, relay);
  if (!message && !guards.interlock.empty()) message = power_on_mistake(layout, spec, relay);
  if (!message) return std::nullopt;
  return OptionMistake{first_key(guards), std::move(*message)};
}

}  // namespace

RelayGuards read_guards(Section& section) {
  RelayGuards guards;
  const Field max_on = section["max_on_s"];
  if (const auto seconds = max_on.number(); seconds && *seconds >= kShortestMaxOnS && *seconds <= kLongestGuardS) {
    guards.max_on = Millis(std::llround(*seconds * 1000));
  } else if (seconds) {
    max_on.mistake(fmt::format("{} is out of range; use a number from {} to {}, or take this out for no limit",
                               *seconds, kShortestMaxOnS, kLongestGuardS));
  }
  guards.failsafe = read_failsafe(section["failsafe"]);

  const Field interlock = section["interlock"];
  const auto group = read_label(interlock);
  if (group && group->empty()) interlock.mistake(R"(is empty; name the group, as in "shutter")");
  set_from(guards.interlock, group);
  const Field pause = section["interlock_ms"];
  if (!interlock) pause.refuse(R"(this goes with "interlock"; add that, or take this out)");
  if (interlock) set_from(guards.interlock_pause, pause.whole(0, kLongestInterlockMs));
  set_from(guards.gateway_pulse, section["gateway_pulse"].boolean());
  set_from(guards.off_at_stop, section["off_at_stop"].boolean());
  return guards;
}

std::vector<OptionMistake> guard_mistakes(const Point& point, const RelayGuards& guards) {
  if (!guards.any()) return {};
  const std::string_view key = first_key(guards);
  if (point.kind != Kind::relay) return {{key, "only a relay can have this; take it out"}};
  if (!point.writable) {
    return {{key, fmt::format(R"({} is locked, so no guard may switch it; take this out, or make it "writable")",
                              point.name)}};
  }
  if (point.write_only && !guards.interlock.empty()) {
    return {{key, fmt::format("{} cannot be read, so it is never known to be off; take this out, and wire the "
                              "interlock",
                              point.name)}};
  }
  if (point.write_only && !point.write_group.empty()) {
    return {{key, fmt::format("{} is written together with points that cannot be read, so no guard can switch it "
                              "alone; take this out",
                              point.name)}};
  }
  return {};
}

void check_guards(const Field& points, const ModuleSpec& spec, std::span<const Profile* const> profiles) {
  if (spec.covers.empty() && std::ranges::none_of(spec.points, [](const auto& one) { return one.second.guards.any(); }))
    return;
  check_groups(points, spec);
  for (const Profile* profile : profiles) {
    const Layout layout = make_layout(*profile, spec);
    const std::string doubt =
        spec.model.empty() ? fmt::format(R"(; or add "model", if the module is no {})", profile->model) : "";
    const size_t before = points.mistakes();
    for (const size_t index : layout.guarded) {
      const Point& relay = layout.points[index];
      if (const auto wrong = layout_mistake(layout, spec, relay))
        field_of(points, relay.name, wrong->key).mistake(wrong->message + doubt);
    }
    // The other models would mostly repeat it.
    if (points.mistakes() != before) return;
  }
}

}  // namespace io2mqtt::config

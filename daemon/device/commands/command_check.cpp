#include "device/commands/command_check.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "device/profile/rule_points.hpp"
#include "device/values/codec.hpp"
#include "util/text.hpp"

namespace io2mqtt {
inline namespace device {
namespace {

using Checked = Expected<CheckedWrite, Result>;
using Verb = CheckedWrite::Verb;

/// PULSE on a relay with `pulse_write` lasts this long, or the next length above it that the timer has.
constexpr uint32_t kUsualPulseMs = 500;

auto refuse(Outcome outcome, const Point& point, std::string_view why) {
  return failure(Result{outcome, fmt::format("{} {}", point.name, why)});
}

std::string shown(const Value& value) {
  const auto* text = std::get_if<std::string>(&value);
  return text != nullptr ? quote(*text) : value_json(value);
}

/// A number, also one that came as text; otherwise null.
Value numeric(const Value& value) {
  const auto* text = std::get_if<std::string>(&value);
  if (text == nullptr) return as_number(value) ? value : Value();
  const std::string_view digits = trim(*text);
  const auto read_whole_text = [&](auto& number) {
    const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number);
    return error == std::errc() && end == digits.data() + digits.size();
  };
  if (uint64_t whole = 0; read_whole_text(whole)) return whole_value(whole);
  if (int64_t negative = 0; read_whole_text(negative)) return negative;
  if (double real = 0; read_whole_text(real) && std::isfinite(real)) return real;
  return {};
}

Checked check_pulse(const RequestedWrite& requested, const Point& point, const Layout& layout) {
  if (!layout.can_pulse(point)) {
    return refuse(Outcome::bad_payload, point,
                  point.invert
                      ? "is inverted, so the module cannot time a pulse on it; give it \"gateway_pulse\""
                      : "cannot pulse: only a relay with a timer in the device can, or one with \"gateway_pulse\"");
  }
  if (!requested.pulse) return usual_pulse(layout, static_cast<size_t>(&point - layout.points.data()));
  const PulseWrite timer = timer_of(layout, point);
  const auto length = as_number(numeric(requested.value));
  if (!length || *length < 1 || *length > timer.longest_ms() || std::fmod(*length, timer.unit_ms) != 0) {
    const std::string step =
        timer.unit_ms == 1 ? "a whole number of ms" : fmt::format("a multiple of {} ms", timer.unit_ms);
    return refuse(length ? Outcome::out_of_range : Outcome::bad_payload, point,
                  fmt::format("pulses for {} from {} to {}, not {}", step, timer.unit_ms, timer.longest_ms(),
                              shown(requested.value)));
  }
  return CheckedWrite{.verb = Verb::pulse, .on = true, .pulse_ms = static_cast<uint32_t>(*length)};
}

Checked check_switch(const RequestedWrite& requested, const Point& point) {
  const auto* text = std::get_if<std::string>(&requested.value);
  const std::string word = text != nullptr ? to_lower(trim(*text)) : value_json(requested.value);
  const auto number = as_number(numeric(requested.value));
  const bool on = word == "on" || word == "true" || number == 1;
  const bool toggle = word == "toggle";
  if (!on && !toggle && word != "off" && word != "false" && number != 0) {
    return refuse(number ? Outcome::out_of_range : Outcome::bad_payload, point,
                  fmt::format("takes ON, OFF, TOGGLE, true, false, 1 or 0, not {}", shown(requested.value)));
  }
  if (toggle && point.write_only) {
    return refuse(Outcome::bad_payload, point, "cannot be read, so it cannot be toggled; send ON or OFF");
  }
  if (writable_range(point).second < 1 && (toggle || on != point.invert)) {
    return refuse(Outcome::out_of_range, point, fmt::format("can only be cleared, with {}", point.invert));
  }
  return CheckedWrite{.verb = toggle ? Verb::toggle : Verb::set_bool, .on = on};
}

CheckedWrite set_total_to(const Point& point, double dial) {
  const double pulses = (dial - point.offset) / point.scale;
  const double nearest = std::round(pulses);
  const bool whole = std::abs(pulses - nearest) < 1e-6 + pulses * 1e-15;
  const double count = whole ? nearest : std::floor(pulses);
  return {.verb = Verb::set_total, .total = {static_cast<uint64_t>(count), whole ? 0 : pulses - count}};
}

Checked check_words(const Point& point, const Value& value) {
  auto words = encode(point, value);
  if (!words)
    return refuse(Outcome::out_of_range, point, fmt::format("{}; it cannot be {}", words.error(), shown(value)));
  return CheckedWrite{.verb = Verb::set_words, .words = std::move(*words)};
}

/// A name is taken in any letter case, and a code also as "0xCF".
Checked check_option(const Point& point, const Value& value) {
  const auto* text = std::get_if<std::string>(&value);
  const std::string word = text != nullptr ? std::string(trim(*text)) : value_json(value);
  std::vector<std::string> names;
  for (const NamedCode& option : point.options) {
    if (equal_ignoring_case(word, option.name)) return check_words(point, option.code);
    names.push_back(quote(option.name));
  }
  const Value code = whole_from_text(word);
  for (const NamedCode& option : point.options) {
    if (code == Value(option.code)) return check_words(point, code);
  }
  return refuse(Outcome::out_of_range, point, fmt::format("takes {}, not {}", fmt::join(names, ", "), shown(value)));
}

Checked check_action(const Point& point) {
  if (point.type != Type::boolean) return check_words(point, point.value);
  return CheckedWrite{.verb = Verb::set_words, .words = {encode_bool(point, point.value == Value(true), 0)}};
}

Checked check_move(const RequestedWrite& requested, const Point& point) {
  const bool is_gate = point.role == Role::gate;
  const auto* text = std::get_if<std::string>(&requested.value);
  for (const Action action : {Action::open, Action::close, Action::toggle, Action::stop}) {
    const bool is_meant =
        text != nullptr && equal_ignoring_case(trim(*text), kActionNames.at(static_cast<size_t>(action)));
    if (is_meant && !(is_gate && action == Action::stop)) return CheckedWrite{.move = CoverMove{action}};
  }
  const auto position = is_gate || requested.pulse ? std::nullopt : as_number(numeric(requested.value));
  if (position >= 0 && position <= 100) return CheckedWrite{.move = CoverMove{Action::open, position}};
  return refuse(position ? Outcome::out_of_range : Outcome::bad_payload, point,
                fmt::format("takes {}, not {}",
                            is_gate ? "OPEN, CLOSE or TOGGLE" : "OPEN, CLOSE, STOP, TOGGLE or a position from 0 to 100",
                            shown(requested.value)));
}

Checked check_value(const RequestedWrite& requested, const Point& point, const Layout& layout) {
  if (point.role > Role::automatic) return check_move(requested, point);
  if (point.kind == Kind::action) return check_action(point);
  const auto* word = std::get_if<std::string>(&requested.value);
  if (requested.pulse || (point.kind == Kind::relay && word != nullptr && equal_ignoring_case(trim(*word), "pulse"))) {
    return check_pulse(requested, point, layout);
  }
  if (point.type == Type::boolean) return check_switch(requested, point);
  if (point.is_text()) return check_words(point, word != nullptr ? requested.value : value_json(requested.value));
  if (!point.options.empty()) return check_option(point, requested.value);
  const Value value = numeric(requested.value);
  const auto number = as_number(value);
  if (!number)
    return refuse(Outcome::bad_payload, point, fmt::format("takes a number, not {}", shown(requested.value)));
  if (const auto [least, most] = writable_range(point); *number < least || *number > most) {
    return refuse(Outcome::out_of_range, point,
                  fmt::format("must be from {} to {}, not {}", least, most, shown(value)));
  }
  return point.kind == Kind::counter ? set_total_to(point, *number) : check_words(point, value);
}

Checked check_write(const RequestedWrite& requested, const Point& point, const Layout& layout) {
  if (point.writable) return check_value(requested, point, layout);
  const bool commanded = point.kind == Kind::relay || point.kind == Kind::setting || point.kind == Kind::action;
  return refuse(Outcome::read_only, point,
                (commanded && point.scale_from.empty()) || point.unlockable
                    ? "is read-only; \"writable\" in the module's \"points\" decides that"
                    : "is read-only");
}

std::string unknown_point_message(const std::string& name, const Layout& layout) {
  if (const Point* point = layout.find(name); point != nullptr && point->is_of_cover) {
    return fmt::format("{} is a relay of a cover; send the command to the cover", name);
  }
  if (layout.find(name) != nullptr)
    return fmt::format("{} is not enabled; give it \"enabled\": true in \"points\"", name);
  std::vector<std::string> names;
  for (const Point& point : layout.points) {
    if (point.enabled && point.writable) names.push_back(point.name);
  }
  return fmt::format("{} has no point {}{}", layout.model, quote(name), did_you_mean(name, names));
}

/// A group that cannot be read has nothing to fill in for a member that the command leaves out.
Expected<std::vector<CheckedWrite>, Result> with_whole_groups(std::vector<CheckedWrite> actions, const Layout& layout) {
  for (const CheckedWrite& action : actions) {
    const Point& point = layout.points[action.point];
    if (!point.write_only || point.write_group.empty() || action.verb == Verb::pulse) continue;
    for (size_t other = 0; other < layout.points.size(); ++other) {
      const auto writes_it = [&](const CheckedWrite& one) { return one.point == other && one.verb != Verb::pulse; };
      if (layout.points[other].write_group != point.write_group || std::ranges::any_of(actions, writes_it)) continue;
      return refuse(Outcome::bad_payload, point,
                    fmt::format("is written together with {}, which cannot be read; give both a value",
                                layout.points[other].name));
    }
  }
  return actions;
}

}  // namespace

PulseWrite timer_of(const Layout& layout, const Point& relay) {
  return layout.has_timer(relay) && relay.pulse_write ? *relay.pulse_write : PulseWrite{.max = 65535};
}

CheckedWrite usual_pulse(const Layout& layout, size_t relay) {
  const Point& point = layout.points[relay];
  const PulseWrite timer = timer_of(layout, point);
  const uint32_t units = std::min<uint32_t>((kUsualPulseMs + timer.unit_ms - 1) / timer.unit_ms, timer.max);
  const bool has_own_length = layout.has_timer(point) && !point.pulse_write;
  return {.verb = Verb::pulse, .point = relay, .on = true, .pulse_ms = has_own_length ? 0 : units * timer.unit_ms};
}

Expected<std::vector<CheckedWrite>, Result> check_writes(const std::vector<RequestedWrite>& writes,
                                                         const Layout& layout) {
  std::vector<CheckedWrite> actions;
  for (const RequestedWrite& requested : writes) {
    const auto index = layout.index_of(requested.point);
    if (!index || !layout.points[*index].enabled) {
      return failure(Result{Outcome::unknown_point, unknown_point_message(requested.point, layout)});
    }
    const Point& point = layout.points[*index];
    auto action = check_write(requested, point, layout);
    if (!action) return failure(std::move(action.error()));
    const auto sets_its_time = [&](const RequestedWrite& other) { return other.point == point.pulse_time; };
    if (action->verb == Verb::pulse && std::any_of(writes.begin(), writes.end(), sets_its_time)) {
      return refuse(Outcome::bad_payload, point,
                    fmt::format("cannot pulse while {} is set; send two commands", point.pulse_time));
    }
    const auto moves_it_too = [&](const CheckedWrite& other) {
      return other.move && owner_of_rule_point(layout.points[other.point]) == owner_of_rule_point(point);
    };
    if (action->move && std::ranges::any_of(actions, moves_it_too)) {
      return refuse(Outcome::bad_payload, point, "is the second order for one cover; send one of them");
    }
    action->point = *index;
    actions.push_back(std::move(*action));
  }
  return with_whole_groups(std::move(actions), layout);
}

Expected<std::vector<CheckedWrite>, Result> check_setup(const Layout& layout) {
  std::vector<CheckedWrite> actions;
  for (const auto& [name, value] : layout.setup) {
    const auto index = layout.index_of(name);
    if (!index) return failure(Result{Outcome::unknown_point, unknown_point_message(name, layout)});
    auto action = check_value({name, value}, layout.points[*index], layout);
    if (!action) return failure(std::move(action.error()));
    action->point = *index;
    actions.push_back(std::move(*action));
  }
  return with_whole_groups(std::move(actions), layout);
}

}  // namespace device
}  // namespace io2mqtt

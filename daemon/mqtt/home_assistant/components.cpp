#include "mqtt/home_assistant/components.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "mqtt/home_assistant/entity_names.hpp"
#include "mqtt/home_assistant/texts.hpp"
#include "util/text.hpp"

namespace io2mqtt::mqtt::home_assistant {
namespace {

constexpr double kFinestStep = 0.001;  // Home Assistant rejects a number with a finer one.
constexpr int kMostDecimals = 6;
constexpr int kFloatDecimals = 2;
constexpr int kLongestState = 255;  // Home Assistant refuses longer text.
// Templates spell booleans as Python does.
constexpr const char* kTrue = "True";
constexpr const char* kFalse = "False";

/// Null and a missing key both render as None, which is unknown. Only point names, which are plain ASCII, may come
/// here.
std::string field_template(std::string_view field) { return fmt::format("{{{{ value_json.get('{}') }}}}", field); }

/// A light and a fan expect their commands back as their state.
std::string on_off_template(std::string_view point) {
  return fmt::format("{{{{ {{true: 'ON', false: 'OFF'}}.get(value_json.get('{}')) }}}}", point);
}

/// Home Assistant calls a cover that stands part of the way open. Told "stopped", it would decide by the position,
/// which it may not have taken from the same message yet.
std::string cover_template(std::string_view point) {
  return fmt::format("{{% set v = value_json.get('{}') %}}{{{{ 'open' if v == 'stopped' else v }}}}", point);
}

/// Home Assistant has no word for an unknown position, and warns of None. It skips empty text.
std::string position_template(std::string_view cover) {
  return fmt::format("{{% set v = value_json.get('{}{}') %}}{{{{ v if v is number else '' }}}}", cover,
                     kPositionSuffix);
}

/// Home Assistant would log an error for a reading outside a number's range, and go on showing the old one.
std::string number_template(std::string_view point, double least, double most) {
  return fmt::format("{{% set v = value_json.get('{}') %}}{{{{ v if v is number and {} <= v <= {} else None }}}}",
                     point, least, most);
}

/// Text that is no time, and a timestamp without a zone, are unknown: Home Assistant would log an error for them.
/// The "T00" keeps as_datetime from taking a date such as 20260131 for seconds since 1970.
std::string time_template(std::string_view point, bool needs_zone) {
  return fmt::format(
      "{{% set v = value_json.get('{}') | string %}}{{% set t = as_datetime(v ~ 'T00' if is_number(v) else v, None) %}}"
      "{{{{ t.isoformat() if t and t.year > 1{} else None }}}}",
      point, needs_zone ? " and t.tzinfo" : "");
}

/// The module's other events render as nothing, which Home Assistant skips. So do presses from an outage of the broker
/// or of the module. A press may also be held up after it has left the gateway, so its time goes along for automations
/// to check. The template does not check it, because no press would fire where the two clocks differ.
std::string press_template(const Point& point, std::string_view type) {
  constexpr std::string_view is_live = "not value_json.get('replayed') and not value_json.get('late')";
  std::string text;
  if (point.events) {
    text += fmt::format(
        "{{% if value_json.type == 'input' and value_json.point == '{}' and value_json.rises and {} %}}"
        R"({{"event_type": "{}", "presses": {{{{ value_json.rises }}}}, "ts": "{{{{ value_json.ts }}}}"}})"
        "{{% endif %}}",
        point.name, is_live, type);
  }
  if (point.gestures) {
    text += fmt::format(
        "{{% if value_json.type == 'button' and value_json.point == '{}' and {} %}}"
        R"({{"event_type": "{{{{ value_json.gesture }}}}", "ts": "{{{{ value_json.ts }}}}"}})"
        "{{% endif %}}",
        point.name, is_live);
  }
  return text;
}

/// A user's text as a string in a template. It has no control characters.
std::string template_string(std::string_view text) {
  std::string literal = "'";
  for (const char c : text) {
    if (c == '\\' || c == '\'') literal += '\\';
    literal += c;
  }
  return literal + "'";
}

/// Home Assistant takes the word None, in any letter case, for unknown. So it shows that option in brackets.
std::string shown_option(const Point& point, const NamedCode& option) {
  if (!equal_ignoring_case(option.name, "none")) return option.name;
  std::string name = "(" + option.name + ")";
  while (std::ranges::count(point.options, name, &NamedCode::name) > 0) name += ")";
  return name;
}

/// Its steps are not known beforehand.
bool is_floating(const Point& point) { return point.is_float() || !point.scale_from.empty(); }

int decimals_in(double number) {
  int decimals = 0;
  for (double rest = std::abs(number); decimals < kMostDecimals; rest *= 10, ++decimals) {
    if (std::abs(rest - std::round(rest)) <= rest * 1e-9) break;
  }
  return decimals;
}

/// As many decimals as can be told apart: by the deadband if there is one, else by the steps of the raw value.
int display_precision(const Point& point) {
  if (point.precision) return *point.precision;
  const int of_steps =
      is_floating(point) ? kMostDecimals : std::max(decimals_in(point.scale), decimals_in(point.offset));
  if (point.deadband <= 0) return is_floating(point) ? kFloatDecimals : of_steps;
  return std::clamp(static_cast<int>(std::ceil(-std::log10(point.deadband) - 1e-9)), 0, of_steps);
}

/// JSON has no infinity, which scaling the range of a 64-bit float may give.
double finite(double number) {
  return std::clamp(number, std::numeric_limits<double>::lowest(), std::numeric_limits<double>::max());
}

/// Turns the points of one module into entities.
class ComponentMaker {
 public:
  ComponentMaker(const DeviceDescription& description, std::string_view topic, Language language)
      : description_(description), topic_(topic), names_(description, language) {}

  std::vector<Component> make() && {
    for (const Point& point : description_.layout->points) {
      // A point that is never read has only its command. Its state stays unknown, and is never guessed from one.
      if (!point.enabled || (point.write_only && !point.writable)) continue;
      if (point.role == Role::position) continue;  // It is a part of its cover.
      if (point.role == Role::cover || point.role == Role::gate) {
        add_cover(point);
      } else if (point.kind == Kind::action) {
        add(point, Platform::button, "");
      } else if (point.type == Type::boolean) {
        add_boolean(point);
      } else if (!point.options.empty()) {
        add_options(point);
      } else if (point.is_text()) {
        add_text(point);
      } else {
        add_numeric(point);
      }
    }
    return std::move(components_);
  }

 private:
  Json& add(const Point& point, Platform platform, std::string_view suffix) {
    Json& config = components_.emplace_back(Component{point.name, platform, Json::object()}).config;
    config["name"] = names_.name(point, suffix);
    const std::string device_class = device_class_for(point, platform);
    if (!device_class.empty()) config["device_class"] = device_class;
    const bool commands =
        platform != Platform::sensor && platform != Platform::binary_sensor && platform != Platform::event;
    if (commands) config["command_topic"] = fmt::format("{}/set/{}", topic_, point.name);
    // Home Assistant never creates a sensor in the category config.
    if (point.kind == Kind::setting) config["entity_category"] = commands ? "config" : "diagnostic";
    if (names_.tunes_another_point(point) && !description_.options.contains(point.name))
      config["enabled_by_default"] = false;
    return config;
  }

  Json& add_reading(const Point& point, Platform platform, std::string_view suffix = {}) {
    Json& config = add(point, platform, suffix);
    if (point.kind == Kind::setting) config["state_topic"] = fmt::format("{}/settings", topic_);
    config["value_template"] = field_template(point.name);
    if (point.is_number() && !point.unit.empty()) {
      config["unit_of_measurement"] = canonical_unit(point.unit);
    }
    return config;
  }

  void add_boolean(const Point& point) {
    if (point.writable && point.kind != Kind::input && !is_latch(point)) return add_switchable(point);
    add_reading(point, Platform::binary_sensor).update({{"payload_on", kTrue}, {"payload_off", kFalse}});
    if (is_latch(point)) add(point, Platform::button, "clear")["payload_press"] = "OFF";
    if (point.kind == Kind::input && (point.events || point.gestures)) add_press(point);
  }

  void add_switchable(const Point& point) {
    const Platform platform = switching_platform(point);
    if (platform == Platform::toggle) {
      add_reading(point, platform).update({{"state_on", kTrue}, {"state_off", kFalse}});
    } else if (platform == Platform::valve) {
      add_reading(point, platform)
          .update({{"state_open", kTrue}, {"state_closed", kFalse}, {"payload_open", "ON"}, {"payload_close", "OFF"}});
    } else if (platform != Platform::button) {
      add(point, platform, "")["state_value_template"] = on_off_template(point.name);
    }
    if (platform == Platform::button || description_.layout->can_pulse(point)) {
      add(point, Platform::button, platform == Platform::button ? "" : "pulse")["payload_press"] = "PULSE";
    }
  }

  void add_cover(const Point& point) {
    Json& config = add(point, Platform::cover, "");
    config["value_template"] = cover_template(point.name);
    if (point.role == Role::cover) {
      config["position_topic"] = fmt::format("{}/state", topic_);
      config["position_template"] = position_template(point.name);
      config["set_position_topic"] = fmt::format("{}/set/{}", topic_, point.name);
      return;
    }
    config["payload_stop"] = nullptr;  // This takes the stop button away.
    // A gate that moves, or whose state is unknown, takes nothing else, and a cover entity cannot send it.
    add(point, Platform::button, "pulse")["payload_press"] = "TOGGLE";
  }

  void add_press(const Point& point) {
    const std::string device_class = device_class_for(point, Platform::event);
    // Home Assistant requires this type of a doorbell.
    const std::string type = device_class == "doorbell" ? "ring" : "press";
    Json& config = add(point, Platform::event, type);
    config["state_topic"] = fmt::format("{}/event", topic_);
    config["event_types"] = Json::array({type});
    if (point.gestures) {
      for (const std::string_view gesture : kGestureNames) config["event_types"].push_back(gesture);
    }
    config["value_template"] = press_template(point, type);
    // Nobody presses a door contact or a smoke alarm.
    if (device_class.empty() && !point.device_class.empty() && !point.gestures) config["enabled_by_default"] = false;
  }

  void add_text(const Point& point) {
    if (point.write_only || (point.type == Type::hex && point.length * 4 > kLongestState)) return;
    Json& config = add_reading(point, Platform::sensor);
    const std::string device_class = device_class_for(point, Platform::sensor);
    if (device_class == "date" || device_class == "timestamp") {
      config["value_template"] = time_template(point.name, device_class == "timestamp");
    }
  }

  /// A code that is not listed shows as unknown, since Home Assistant rejects a state that is not among the options.
  void add_options(const Point& point) {
    Json& config = add_reading(point, point.writable ? Platform::select : Platform::sensor);
    std::vector<std::string> states;
    std::vector<std::string> commands;
    for (const NamedCode& option : point.options) {
      const std::string shown = shown_option(point, option);
      config["options"].push_back(shown);
      states.push_back(template_string(option.name) + ": " + template_string(shown));
      commands.push_back(fmt::format("{}: {}", template_string(shown), option.code));
    }
    config["value_template"] =
        fmt::format("{{{{ {{{}}}.get(value_json.get('{}')) }}}}", fmt::join(states, ", "), point.name);
    // The code is sent, because a name may look like JSON.
    if (point.writable) config["command_template"] = fmt::format("{{{{ {{{}}}[value] }}}}", fmt::join(commands, ", "));
  }

  void add_numeric(const Point& point) {
    const auto range = point.writable ? writable_range(point) : std::pair(0.0, 0.0);
    const bool settable = range.first < range.second;
    const bool total = point.kind == Kind::counter;
    if (total || (!settable && !point.write_only)) add_sensor(point);
    if (!settable) return;
    Json& config = add_reading(point, Platform::number, total ? "dial" : "");
    config["value_template"] = number_template(point.name, finite(range.first), finite(range.second));
    config["min"] = finite(range.first);
    config["max"] = finite(range.second);
    config["step"] = is_floating(point) ? kFinestStep : std::max(std::abs(point.scale), kFinestStep);
    config["mode"] = "box";
    if (total) {
      // A mistaken entry here would change a bill, so the entity is disabled by default.
      config["entity_category"] = "config";
      config["enabled_by_default"] = false;
    }
  }

  void add_sensor(const Point& point) {
    Json& config = add_reading(point, Platform::sensor);
    const std::string_view state_class = state_class_for(point);
    if (!state_class.empty()) config["state_class"] = state_class;
    config["suggested_display_precision"] = display_precision(point);
  }

  const DeviceDescription& description_;
  std::string_view topic_;
  EntityNames names_;
  std::vector<Component> components_;
};

}  // namespace

std::vector<Component> module_components(const DeviceDescription& description, std::string_view topic,
                                         Language language) {
  return ComponentMaker(description, topic, language).make();
}

std::vector<Component> gateway_components(std::string_view topic, Language language) {
  const std::string availability = fmt::format("{}/availability", topic);
  // It alone has no availability, so that it can say "disconnected".
  Json connection{{"name", "Connection"},        {"device_class", "connectivity"}, {"entity_category", "diagnostic"},
                  {"state_topic", availability}, {"payload_on", "online"},         {"payload_off", "offline"}};
  std::vector<Component> components;
  components.push_back({"connection", Platform::binary_sensor, std::move(connection)});
  const auto add_field = [&](const char* field, Platform platform, Json config) {
    config["entity_category"] = "diagnostic";
    config["state_topic"] = fmt::format("{}/info", topic);
    config["value_template"] = field_template(field);
    config["availability_topic"] = availability;
    components.push_back({field, platform, std::move(config)});
  };
  const auto add_figure = [&](const char* field, const char* name) {
    add_field(field, Platform::sensor, {{"name", name}, {"state_class", "measurement"}});
  };
  add_field("degraded", Platform::binary_sensor,
            {{"name", "Problem"}, {"device_class", "problem"}, {"payload_on", kTrue}, {"payload_off", kFalse}});
  add_figure("modules_online", "Modules online");
  add_figure("modules_offline", "Modules offline");
  add_figure("outbox_depth", "Messages waiting");
  for (Component& component : components) {
    component.config["name"] = translated(language, component.config["name"].get<std::string>());
  }
  return components;
}

}  // namespace io2mqtt::mqtt::home_assistant

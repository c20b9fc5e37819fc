#include "mqtt/home_assistant/components.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <unordered_map>

#include "util/text.hpp"

namespace io2mqtt::mqtt::home_assistant {
namespace {

constexpr double kFinestStep = 0.001;  // Home Assistant rejects a number with a finer one.
constexpr int kMostDecimals = 6;
constexpr int kFloatDecimals = 2;

/// Null and a missing key both render as None, which is unknown. Only point names, which are plain ASCII, may come
/// here.
std::string field_template(std::string_view field) { return fmt::format("{{{{ value_json.get('{}') }}}}", field); }

/// The module's other events, and those from the outbox, render as nothing, which Home Assistant skips.
std::string press_template(std::string_view point, std::string_view type) {
  return fmt::format(
      "{{% if value_json.type == 'input' and value_json.point == '{}' and value_json.rises"
      " and not value_json.get('replayed') %}}"
      R"({{"event_type": "{}", "presses": {{{{ value_json.rises }}}}}}{{% endif %}})",
      point, type);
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
  ComponentMaker(const DeviceDescription& description, std::string_view topic)
      : description_(description), topic_(topic) {
    for (const Point& point : description.layout->points) {
      by_name_[point.name] = &point;
      if (!point.pulse_time.empty()) relay_settings_[point.pulse_time] = {&point, "pulse time"};
      if (!point.power_on.empty()) relay_settings_[point.power_on] = {&point, "power-on state"};
    }
  }

  std::vector<Component> make() && {
    for (const Point& point : description_.layout->points) {
      // A point that is never read has only its command. Its state stays unknown, and is never guessed from one.
      if (!point.enabled || (point.write_only && !point.writable)) continue;
      if (point.kind == Kind::action) {
        add(point, Platform::button, "");
      } else if (point.type == Type::boolean) {
        add_boolean(point);
      } else if (!point.options.empty()) {
        add_options(point);
      } else if (point.is_text()) {
        if (!point.write_only) add_reading(point, Platform::sensor);
      } else {
        add_numeric(point);
      }
    }
    return std::move(components_);
  }

 private:
  /// The point that another one belongs to, and what it is to that point.
  struct Owner {
    const Point* point = nullptr;
    std::string role;
  };

  /// A relay names its settings. Any other point belongs to the one whose name it extends, as ai1_gain does to ai1.
  Owner owner_of(const Point& point) const {
    if (const auto named = relay_settings_.find(point.name); named != relay_settings_.end()) return named->second;
    const std::string_view name = point.name;
    for (size_t cut = name.rfind('_'); cut != std::string_view::npos && cut > 0; cut = name.rfind('_', cut - 1)) {
      const auto found = by_name_.find(name.substr(0, cut));
      if (found == by_name_.end() || found->second->kind == Kind::setting) continue;
      std::string role(name.substr(cut + 1));
      if (role.ends_with("_ms")) role.resize(role.size() - 3);
      std::replace(role.begin(), role.end(), '_', ' ');
      return {found->second, role};
    }
    return {};
  }

  bool user_labelled(const Point& point) const {
    const auto found = description_.options.find(point.name);
    return found != description_.options.end() && found->second.label && !point.label.empty();
  }

  std::string title(const Point& point) const {
    if (!user_labelled(point)) {
      const Owner owner = owner_of(point);
      if (owner.point != nullptr && user_labelled(*owner.point)) return owner.point->label + " " + owner.role;
    }
    return point.label.empty() ? point.name : point.label;
  }

  /// Filters and calibration are tuned once, if ever. A relay's settings, and a device's own set-points, are in use.
  bool rarely_used(const Point& point) const {
    return point.kind == Kind::setting && !description_.options.contains(point.name) &&
           !relay_settings_.contains(point.name) && owner_of(point).point != nullptr;
  }

  Json& add(const Point& point, Platform platform, std::string_view suffix) {
    Json& config = components_.emplace_back(Component{point.name, platform, Json::object()}).config;
    config["name"] = title(point).append(suffix);
    const std::string device_class = device_class_for(point, platform);
    if (!device_class.empty()) config["device_class"] = device_class;
    const bool commands = platform == Platform::toggle || platform == Platform::number ||
                          platform == Platform::button || platform == Platform::select;
    if (commands) config["command_topic"] = fmt::format("{}/set/{}", topic_, point.name);
    // Home Assistant never creates a sensor in the category config.
    if (point.kind == Kind::setting) config["entity_category"] = commands ? "config" : "diagnostic";
    if (rarely_used(point)) config["enabled_by_default"] = false;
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
    const bool switchable = point.writable && point.kind != Kind::input && !is_latch(point);
    Json& config = add_reading(point, switchable ? Platform::toggle : Platform::binary_sensor);
    // Templates spell booleans as Python does.
    config[switchable ? "state_on" : "payload_on"] = "True";
    config[switchable ? "state_off" : "payload_off"] = "False";
    if (is_latch(point)) add(point, Platform::button, " clear")["payload_press"] = "OFF";
    if (description_.layout->can_pulse(point)) add(point, Platform::button, " pulse")["payload_press"] = "PULSE";
    if (point.kind == Kind::input && point.events) add_press(point);
  }

  void add_press(const Point& point) {
    const std::string device_class = device_class_for(point, Platform::event);
    // Home Assistant requires this type of a doorbell.
    const std::string type = device_class == "doorbell" ? "ring" : "press";
    Json& config = add(point, Platform::event, " " + type);
    config["state_topic"] = fmt::format("{}/event", topic_);
    config["event_types"] = Json::array({type});
    config["value_template"] = press_template(point.name, type);
    // Nobody presses a door contact or a smoke alarm.
    if (device_class.empty() && !point.device_class.empty()) config["enabled_by_default"] = false;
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
    Json& config = add_reading(point, Platform::number, total ? " dial" : "");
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
  std::unordered_map<std::string_view, const Point*> by_name_;
  std::unordered_map<std::string_view, Owner> relay_settings_;
  std::vector<Component> components_;
};

}  // namespace

std::vector<Component> module_components(const DeviceDescription& description, std::string_view topic) {
  return ComponentMaker(description, topic).make();
}

std::vector<Component> gateway_components(std::string_view topic) {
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
            {{"name", "Problem"}, {"device_class", "problem"}, {"payload_on", "True"}, {"payload_off", "False"}});
  add_figure("modules_online", "Modules online");
  add_figure("modules_offline", "Modules offline");
  add_figure("outbox_depth", "Messages waiting");
  return components;
}

}  // namespace io2mqtt::mqtt::home_assistant

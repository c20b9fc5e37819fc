#include "mqtt/home_assistant/entity_names.hpp"

#include <algorithm>
#include <array>

#include "device/profile/rule_points.hpp"
#include "mqtt/home_assistant/texts.hpp"
#include "util/text.hpp"

namespace io2mqtt::mqtt::home_assistant {
namespace {

constexpr auto kTuningSuffixes =
    std::to_array<std::string_view>({"_filter", "_filter_ms", "_debounce", "_debounce_ms", "_clear_on_read", "_gain",
                                     "_offset", "_correction", "_calibration", "_range"});
constexpr auto kChannelPrefixes = std::to_array<std::string_view>({"di", "do", "ai", "ao"});

/// "current_limit" gives "Current limit", and "di1" gives "DI1". Home Assistant makes the same entity id of both forms.
std::string in_words(std::string name) {
  const size_t first_digit = name.find_first_of("0123456789");
  const bool is_channel = first_digit == 2 && std::ranges::count(kChannelPrefixes, name.substr(0, 2)) > 0;
  // A name such as "pH" keeps its letter case.
  const size_t capitals = name != to_lower(name) ? 0 : is_channel ? 2 : 1;
  for (size_t at = 0; at < std::min(capitals, name.size()); ++at) {
    if (name[at] >= 'a' && name[at] <= 'z') name[at] = static_cast<char>(name[at] - 'a' + 'A');
  }
  std::ranges::replace(name, '_', ' ');
  return trim(name).empty() ? "_" : std::string(trim(name));
}

bool has_users_label(const Point& point) {
  // A cover is in no profile, and has its name for a label unless the user gives one.
  const bool is_cover = point.role == Role::cover || point.role == Role::gate;
  return !point.label.empty() && (is_cover ? point.label != point.name : point.profile_label.has_value());
}

/// What the point is called where the user gives no label.
std::string default_title(const Point& point) {
  const std::string& label = point.profile_label ? *point.profile_label : point.label;
  return label.empty() || label == point.name ? in_words(point.name) : label;
}

}  // namespace

EntityNames::EntityNames(const DeviceDescription& description, Language language) : language_(language) {
  for (const Point& point : description.layout->points) {
    by_name_[point.name] = &point;
    if (!point.pulse_time.empty()) relay_settings_[point.pulse_time] = {&point, "pulse time"};
    if (!point.power_on.empty()) relay_settings_[point.power_on] = {&point, "on at power-up"};
  }
}

std::string EntityNames::name(const Point& point, std::string_view suffix) const {
  if (point.role == Role::automatic) {
    return title(*by_name_.at(owner_of_rule_point(point))) + " " + translated(language_, "automatic");
  }
  return suffix.empty() ? title(point) : title(point) + " " + translated(language_, suffix);
}

bool EntityNames::tunes_another_point(const Point& point) const {
  return point.kind == Kind::setting && !relay_settings_.contains(point.name) && owner_of(point).point != nullptr &&
         std::ranges::any_of(kTuningSuffixes, [&](std::string_view suffix) { return point.name.ends_with(suffix); });
}

/// A relay names its settings. Any other setting belongs to the point whose name it extends. A reading does so only
/// for a numbered point: count1_raw belongs to count1, but power_factor not to power.
EntityNames::Owner EntityNames::owner_of(const Point& point) const {
  if (const auto named = relay_settings_.find(point.name); named != relay_settings_.end()) return named->second;
  const std::string_view name = point.name;
  for (size_t cut = name.rfind('_'); cut != std::string_view::npos && cut > 0; cut = name.rfind('_', cut - 1)) {
    const auto found = by_name_.find(name.substr(0, cut));
    if (found == by_name_.end() || found->second->kind == Kind::setting) continue;
    if (point.kind == Kind::setting || (name[cut - 1] >= '0' && name[cut - 1] <= '9')) return {found->second, {}};
  }
  return {};
}

/// The user's label for an owner takes the place of the owner's default title, and the rest stays.
std::string EntityNames::title(const Point& point) const {
  if (has_users_label(point)) return point.label;
  const std::string own = default_title(point);
  const Owner owner = owner_of(point);
  if (owner.point == nullptr || !has_users_label(*owner.point)) return translated(language_, own);
  std::string_view rest = owner.role;
  for (const std::string& start : {in_words(owner.point->name), default_title(*owner.point)}) {
    if (own.starts_with(start + " ")) rest = std::string_view(own).substr(start.size() + 1);
  }
  return rest.empty() ? translated(language_, own) : owner.point->label + " " + translated(language_, rest);
}

}  // namespace io2mqtt::mqtt::home_assistant

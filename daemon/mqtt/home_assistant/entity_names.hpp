#pragma once

#include <string>
#include <string_view>
#include <unordered_map>

#include "config/config.hpp"
#include "mqtt/home_assistant/device_description.hpp"

namespace io2mqtt::mqtt::home_assistant {

/// Names the entities of one module. It knows which points belong to another one, as ai1_gain does to ai1.
class EntityNames {
 public:
  /// `description` outlives it.
  EntityNames(const DeviceDescription& description, Language language);

  /// `suffix`, an English word such as "pulse", sets a point's further entities apart.
  std::string name(const Point& point, std::string_view suffix) const;
  /// Whether it is a filter, a calibration or the like of another point, which is set once if ever.
  bool tunes_another_point(const Point& point) const;

 private:
  struct Owner {
    const Point* point = nullptr;
    std::string_view role;  ///< Only for a setting that a relay names.
  };

  Owner owner_of(const Point& point) const;
  std::string title(const Point& point) const;

  Language language_;
  std::unordered_map<std::string_view, const Point*> by_name_;
  std::unordered_map<std::string_view, Owner> relay_settings_;
};

}  // namespace io2mqtt::mqtt::home_assistant

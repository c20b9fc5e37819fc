#pragma once

#include <optional>
#include <string>

#include "device/module.hpp"

namespace io2mqtt::control {

/// A point as a rule sees it.
struct Source {
  std::optional<double> value;  ///< On is 1 and off is 0. Nothing: it is null, or its module is offline.
  bool is_unread = false;       ///< Its module has not been read since it was started or reloaded.
};

/// Whether the module has been identified, and publishes no such point. Without `model`, `check` cannot know that.
bool lacks_point(const ModulePtr& module, const std::string& point);

/// `module` is null if there is none of that name.
Source source_in(const ModulePtr& module, const std::string& point);

}  // namespace io2mqtt::control

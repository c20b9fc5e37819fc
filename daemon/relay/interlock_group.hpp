#pragma once

#include <string>
#include <vector>

#include "device/values/tracker.hpp"

// At most one relay of an interlock's group may be on, and at most one may be set to come on at power-up.
namespace io2mqtt::relay {

/// A relay of a group, or its power-on setting.
struct GroupMember {
  size_t point = 0;
  size_t relay = 0;
  bool on_value = true;  ///< The point's value that means on. A power-on setting knows nothing of its relay's `invert`.

  bool is_setting() const { return point != relay; }
};

/// The relays or the settings that the point is one of, with that one first. Empty if it is in no group.
std::vector<GroupMember> group_with(const Layout& layout, size_t point);

/// A sentence for each group in which two are on, as last read.
std::vector<std::string> interlock_problems(const Tracker& tracker);

}  // namespace io2mqtt::relay

#pragma once

#include <string>
#include <vector>

#include "device/profile/layout.hpp"
#include "device/stored/memory.hpp"
#include "device/stored/places.hpp"

// The one rule for what becomes of a stored row when names, addresses, profiles, guards or devices change.
namespace io2mqtt {
inline namespace device {

/// The module that has answered.
struct Answering {
  const ModuleSpec& spec;
  const Layout& layout;
  uint32_t serial_number = 0;
};

/// A row that did not simply stay as it was.
struct RowChange {
  enum class What : uint8_t { carried_over, started_anew, dropped };

  What what = What::dropped;
  std::string point;  ///< Empty: all of the module's rows, since they were of another device.
  std::string why;
  bool may_stay_on = false;  ///< An OFF went with it that only the gateway would have sent.
};

/// The relay that a row with this name and place is of, or null.
const Point* relay_of_row(const Profile& profile, const std::string& name, const std::string& place);

/// Holds the rows against the module that answers, or against none if no entry leads to their device any more.
/// Afterwards each relay's row has the name and the place of a relay of the layout, and holds only what that relay's
/// guards call for.
std::vector<RowChange> reconcile(ModuleMemory& rows, const Answering* module);

/// Moves the relays' rows of a module that is no longer configured to the entry that has its address now.
/// The changes are the heir's.
std::vector<RowChange> hand_over(ModuleMemory& former, ModuleMemory& heir, const ModuleSpec& spec);

/// Adds the rows of a file that could not be read until now to those that were made meanwhile, which are newer and
/// win. So any row of a relay, also an empty one, cancels the file's OFFs for it. Its own pulse time is the file's.
std::vector<RowChange> merge_unread(ModuleMemory& rows, ModuleMemory from_file);

/// Writes the changes to the log, each with what the user should do.
void log_row_changes(const std::string& module, const std::vector<RowChange>& changes);

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <functional>
#include <string>
#include <vector>

#include "device/stored/memory.hpp"

namespace io2mqtt {
inline namespace device {

/// The stored rows of all modules, by the module's name. Any thread may call, and no call waits for the disk.
class RowStore {
 public:
  virtual ~RowStore() = default;

  virtual ModuleMemory recall(const std::string& module) const = 0;
  /// Has `change` edit the module's rows, with no other change in between. It must not call the store.
  virtual void update(const std::string& module, const std::function<void(ModuleMemory&)>& change, Urgency urgency) = 0;

  // These two also name modules that are no longer configured. An empty row is none, and nor is the serial number 0.
  // The row of a control or a cover counts as a relay's.
  virtual std::vector<std::string> modules_with_relay_rows() const = 0;
  virtual std::vector<std::string> modules_last_seen_as(const std::string& model, uint32_t serial_number) const = 0;
};

}  // namespace device
}  // namespace io2mqtt

#pragma once

#include <optional>
#include <string>

#include "config/config.hpp"
#include "device/profile/identity.hpp"

namespace io2mqtt::explore {

/// A device that answers a scan.
struct Finding {
  std::optional<IpAddress> address;  ///< In a range.
  std::optional<LineSettings> line;  ///< On a serial line.
  uint8_t unit_id = 1;
  Framing framing = Framing::tcp;
  // Only of a module that describes itself, but that `model` is also the configured one.
  std::string name;
  std::string model;  ///< Empty if no profile is known to fit.
  uint32_t serial_number = 0;
  std::string firmware;
  std::string module;  ///< The name of the known module that it is. Empty if it is new.

  /// Takes nothing from another maker's device that happens to have text in the same registers.
  void describe(const Identity& identity, const Catalog& catalog);
  /// Like "n7222-20417", for its entry. Empty unless it has told its model and a serial number.
  std::string name_by_serial_number() const;
};

}  // namespace io2mqtt::explore

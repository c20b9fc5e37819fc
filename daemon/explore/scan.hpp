#pragma once

#include <functional>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "explore/finding.hpp"
#include "explore/site.hpp"

// Finds the devices in a range of addresses, or on a serial line.
namespace io2mqtt::explore {

struct Progress {
  size_t done = 0;
  size_t total = 0;
  Seconds left{};      ///< An estimate.
  std::string trying;  ///< On a serial line, such as "9600 8N1".
};

struct ScanHandlers {
  /// After each step. False ends the scan.
  std::function<bool(const Progress&)> progress;
  std::function<void(const Finding&)> found;
  /// Something that is no finding, and that the user should know.
  std::function<void(const std::string&)> note;
};

/// What the running gateway has at a query's place.
struct Holding {
  bool has_link = false;
  std::string bus;
  LineSettings line;  ///< Of the bus.
  Framing framing = Framing::rtu;
  uint8_t unit_id = 1;  ///< That a read would ask.
  /// Its modules that are online. A scan reports them without asking them, so their polling is not disturbed.
  std::vector<Finding> online;
};

/// Reads the identity registers at each address of the query's range, but for those that a running gateway polls.
Expected<void> scan_range(const Query& query, const Site& site, const Holding& holding, const std::stop_token& stop,
                          const ScanHandlers& handlers);

/// Asks each unit id at each line setting, the likeliest first, until that unit has answered. `line` is tried first,
/// if the query allows it.
Expected<void> scan_line(const Query& query, const Read& read, const Holding& line, const Catalog& catalog,
                         const ScanHandlers& handlers);

}  // namespace io2mqtt::explore

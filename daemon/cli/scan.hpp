#pragma once

#include <string>
#include <vector>

#include "cli/target.hpp"

// The scan that the commands scan and setup share.
namespace io2mqtt::cli {

struct ScanResult {
  /// By address and unit id. A device in a range that is of no known model is named on standard error instead.
  std::vector<explore::Finding> findings;
  std::string error;  ///< Why it ended early.
};

/// Shows its progress and its notes on standard error.
ScanResult run_scan(const Target& target);

}  // namespace io2mqtt::cli

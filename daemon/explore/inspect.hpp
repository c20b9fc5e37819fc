#pragma once

#include <map>
#include <vector>

#include "device/module.hpp"
#include "polling/identify.hpp"

// One look at all the points of a module.
namespace io2mqtt::explore {

struct Inspection {
  ModuleStatus status;
  Reading state;  ///< A counter shows its raw value, and null if reading would clear it.
  Reading settings;
  std::map<Block, std::vector<uint16_t>> registers;  ///< Everything that was read.
};

/// If a later step fails, `status.error` says why, and the rest holds what was read before it.
Inspection inspect_module(const polling::ReadBlock& read, const ModuleSpec& spec, const Catalog& catalog);

}  // namespace io2mqtt::explore

#pragma once

#include <map>
#include <optional>
#include <string>

#include "device/module.hpp"
#include "util/expected.hpp"

// One look at a module, for the command line. It dials, reads and hangs up, and never writes.
namespace io2mqtt::link {

struct Inspection {
  ModuleStatus status;
  Reading state;  ///< A counter shows its raw value, and null if reading would clear it.
  Reading settings;
  std::map<Block, std::vector<uint16_t>> registers;  ///< Everything that was read.
};

/// Only the identity registers, and without a name for a device that answers but has none. The route must be Dialled.
std::optional<Identity> identify_module(const ModuleSpec& spec, const Catalog& catalog);

/// If a later step fails, `status.error` says why, and the rest holds what was read before it.
Inspection inspect_module(const ModuleSpec& spec, const Catalog& catalog);

}  // namespace io2mqtt::link

#pragma once

#include <memory>
#include <optional>

#include "device/identity.hpp"
#include "device/layout.hpp"
#include "device/registers.hpp"
#include "link/wire.hpp"

// The reads that it takes to know a module, for polling and for the command line alike.
namespace io2mqtt {

/// Why a module cannot be used just now.
struct Trouble {
  std::string text;                ///< With the fix.
  std::optional<WireError> cause;  ///< Nothing if the module answered, and the answer is the trouble.
};

Trouble trouble_from(const WireError& error, Target target);

struct Recognition {
  std::shared_ptr<const Layout> layout;
  std::optional<Identity> identity;
};

Expected<Identity, Trouble> read_identity(Wire& wire, Target target, const Catalog& catalog);

/// Finds out what the module is, and refuses one that is not the configured model.
Expected<Recognition, Trouble> recognise(Wire& wire, Target target, const ModuleSpec& spec, Layouts& layouts);

WireResult read_registers(Wire& wire, Target target, Registers& registers, ReadExtent extent);

}  // namespace io2mqtt

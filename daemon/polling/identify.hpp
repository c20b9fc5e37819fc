#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "device/profile/identity.hpp"
#include "device/profile/layout.hpp"
#include "device/values/registers.hpp"
#include "modbus/transport.hpp"

// The reads that it takes to know a module, for polling, dial-in and the command line alike.
namespace io2mqtt::polling {

/// Why a module cannot be used just now.
struct Trouble {
  std::string text;                    ///< With the fix.
  std::optional<modbus::Error> cause;  ///< Nothing if the module answered, and the answer is the trouble.
};

/// `after_reply`: the request followed right on a reply of the same unit.
Trouble trouble_from(const modbus::Error& error, uint8_t unit_id, bool after_reply = false);

/// What a failed read means for the points that it was for.
Registers::Reply reply_from(const modbus::Error& error);

/// How to talk to the module. One that dials in has the unit id and the framing of its call instead.
modbus::Target target_of(const ModuleSpec& spec);

/// Reads a block of one unit. The words stay valid until the next call.
using ReadBlock = std::function<Expected<std::span<const uint16_t>, Trouble>(Block)>;

struct Recognition {
  std::shared_ptr<const Layout> layout;
  std::optional<Identity> identity;
};

Expected<Identity, Trouble> read_identity(const ReadBlock& read, uint8_t unit_id, const Catalog& catalog);

/// Finds out what the module is, and refuses one that is not the configured model.
Expected<Recognition, Trouble> recognise(const ReadBlock& read, uint8_t unit_id, const ModuleSpec& spec,
                                         Layouts& layouts);

}  // namespace io2mqtt::polling

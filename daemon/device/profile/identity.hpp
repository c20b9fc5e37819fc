#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "device/profile/profile.hpp"
#include "device/values/read_plan.hpp"
#include "util/expected.hpp"

namespace io2mqtt {
inline namespace device {

/// The registers that every module of the LW family has.
inline constexpr Block kIdentityBlock{Table::holding, 0, 19};

struct Identity {
  std::string name;  ///< Without padding or a leading "LW ". Empty if the registers hold no name.
  uint32_t model_number = 0;
  uint32_t serial_number = 0;
  std::string firmware;
  std::string boot_loader;
  uint32_t baud = 0;  ///< Registers 8 and 9, which most models leave unused.
  uint16_t unit_id = 0;
  uint16_t first_address = 0;
  uint16_t register_count = 0;
  uint16_t group_count = 0;
  bool operator==(const Identity&) const = default;
};

/// The name may be in either byte order; the catalog settles which.
Identity parse_identity(std::span<const uint16_t> registers, const Catalog& catalog);

/// Where the module's group table lies, or why it cannot have one.
Expected<Block> group_table_block(const Identity& identity);

/// A read-only profile from a module's own group table, or why the table does not add up.
Expected<Profile> describe_from_groups(const Identity& identity, std::span<const uint16_t> table);

}  // namespace device
}  // namespace io2mqtt

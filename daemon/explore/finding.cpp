#include "explore/finding.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace io2mqtt::explore {

void Finding::describe(const Identity& identity, const Catalog& catalog) {
  const Profile* profile = catalog.by_identity(identity.name);
  if (profile == nullptr && !group_table_block(identity)) return;
  name = identity.name;
  if (profile != nullptr) model = profile->model;
  serial_number = identity.serial_number;
  firmware = identity.firmware;
}

std::string Finding::name_by_serial_number() const {
  return name.empty() || serial_number == 0 ? "" : fmt::format("{}-{}", plain_word(name), serial_number);
}

}  // namespace io2mqtt::explore

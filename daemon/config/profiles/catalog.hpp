#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/disk.hpp"
#include "config/syntax/report.hpp"
#include "device/profile/profile.hpp"

namespace io2mqtt::config {

/// With mistakes too it gives what it could make out, so that the modules of that model can still be checked.
std::optional<Profile> read_profile(std::string_view bytes, Report& report);

/// Adds or replaces a model for each .json file in the folder. Returns the errno value if it cannot be listed, or 0.
int add_profiles(Catalog& catalog, const Disk& disk, const std::string& folder, std::vector<std::string>& mistakes);

}  // namespace io2mqtt::config

#pragma once

#include <string>
#include <vector>

#include "config/config.hpp"
#include "util/expected.hpp"

namespace io2mqtt {

inline constexpr const char* kDefaultConfigFile = "/etc/io2mqtt/config.json";
inline constexpr size_t kMaxModules = 10000;

/// Each is one line: "FILE:LINE:COLUMN: modules[2].port: what is wrong; the mend".
using Mistakes = std::vector<std::string>;

/// Reads the file, the profiles and the secrets that it names. Opens no connection.
Expected<Config, Mistakes> load_config(const std::string& path);

/// The profiles that are compiled in.
const Catalog& builtin_catalog();

}  // namespace io2mqtt

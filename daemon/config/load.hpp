#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "util/expected.hpp"

namespace io2mqtt {

inline constexpr const char* kDefaultConfigFile = "/etc/io2mqtt/config.json";
inline constexpr size_t kMaxModules = 10000;

/// Each is one line: "FILE:LINE:COLUMN: modules[2].port: what is wrong; the fix".
using Mistakes = std::vector<std::string>;

/// Files that are about to be written, by their path from the configuration's folder. They are read as if they had
/// been.
using PendingFiles = std::map<std::string, std::string>;

/// Reads the file, conf.d and the console's entries beside it, and the profiles and secrets that they name. Opens no
/// connection.
Expected<Config, Mistakes> load_config(const std::string& path, const PendingFiles& pending = {});

/// For a person at a terminal, who may not see the secrets that the service can. Each of those adds a line to
/// `unchecked` and is left empty, so the result is not fit to run.
Expected<Config, Mistakes> check_config(const std::string& path, std::vector<std::string>& unchecked,
                                        const PendingFiles& pending = {});

/// What is allowed, and yet probably a slip. Each is one line.
std::vector<std::string> config_warnings(const Config& config);

/// Origins::digest for the files as they are on disk now. Nothing if one cannot be read.
std::optional<size_t> files_digest(const std::string& path);

/// `relative`, from the folder of the configuration file at `path`.
std::string path_beside(const std::string& path, const std::string& relative);

/// Only the `http` section, whatever mistakes the others have. On loopback, where reading needs no token, one that
/// cannot be seen is left empty.
Expected<HttpConfig, Mistakes> load_http_config(const std::string& path);

Expected<Profile, Mistakes> load_profile(const std::string& path);

/// JSON with every default filled in, which loads to the same configuration but for a masked password.
std::string config_text(const Config& config);

/// The profiles that are compiled in.
const Catalog& builtin_catalog();

}  // namespace io2mqtt

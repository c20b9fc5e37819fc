#pragma once

#include <set>
#include <string>
#include <string_view>

#include "config/config.hpp"
#include "util/atomic_file.hpp"

// The folder secrets/ beside the configuration file.
namespace io2mqtt::cli::setup {

/// Whether nothing has this path, not even a broken link.
bool is_free(const std::string& path);

/// Such as "secrets/mqtt-password", with a number if that exists.
std::string free_secret_name(const std::string& config_file, std::string_view file_name);

/// Root gives a secret to the service's group. Anyone else runs the gateway themselves.
FileAccess secret_access();

/// Whether this file of a broker's password is setup's to replace or remove: it lies in secrets/, is no link, and the
/// configuration uses it for nothing else.
bool holds_only_a_password(const std::string& config_file, const std::string& path, const Config& config);

/// Removes those of the files that the configuration has no use for any more, and prints their names. Throws Stop if
/// one cannot be removed.
void remove_old_passwords(const std::string& config_file, const std::set<std::string>& paths, const Config& config);

}  // namespace io2mqtt::cli::setup

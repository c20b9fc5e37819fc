#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cli/commands.hpp"
#include "cli/setup/draft.hpp"
#include "cli/setup/prompt.hpp"
#include "config/config.hpp"
#include "explore/finding.hpp"
#include "explore/query.hpp"

// The steps of `io2mqtt setup`. `present` is the configuration as it was found.
namespace io2mqtt::cli::setup {

/// Asks for the broker and its login until they work, or the user keeps them anyway.
void choose_broker(const SetupOptions& options, const Prompt& prompt, const MqttConfig& present, Draft& draft);

/// The modules that the user wants added, and the scan that found them.
struct NewModules {
  explore::Query scan;
  std::vector<explore::Finding> findings;
};

/// Scans only a range that was given or confirmed.
NewModules find_modules(const SetupOptions& options, const Prompt& prompt, const std::string& config_file);

/// Their entries, as JSON. Leaves out those that were configured while setup waited.
std::vector<std::string> entries_to_add(NewModules modules, const Config& present);

/// The configuration as it is on disk now. Prints its mistakes and throws Stop if it has any.
Config present_or_stop(const std::string& config_file);

/// An IPv4 address of this machine that is not on loopback, and the /24 or the smaller network around it.
struct LocalNetwork {
  std::string address;
  std::string range;
};
std::optional<LocalNetwork> local_network();

enum class Reload : uint8_t { done, failed, no_service };
/// Reloads or starts the systemd service, if it is the one that reads this file.
Reload reload_service(const std::string& config_file);

}  // namespace io2mqtt::cli::setup

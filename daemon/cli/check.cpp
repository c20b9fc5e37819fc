#include <fmt/core.h>

#include "cli/commands.hpp"
#include "config/load.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli {
namespace {

std::string counted(size_t count, std::string_view one, std::string_view many) {
  return fmt::format("{} {}", count, count == 1 ? one : many);
}

}  // namespace

int check_command(const std::string& config_file, bool print) {
  std::vector<std::string> unchecked;
  const auto config = check_config(config_file, unchecked);
  for (const std::string& line : unchecked) fmt::print(stderr, "{}\n", line);
  if (!config) {
    for (const std::string& line : config.error()) fmt::print(stderr, "{}\n", line);
    return kExitBadConfig;
  }
  for (const std::string& line : config_warnings(*config)) fmt::print(stderr, "{}\n", line);
  if (print) {
    fmt::print("{}\n", config_text(*config));
  } else {
    fmt::print("{} is OK: {}, {}, {}\n", printable(config_file), counted(config->modules.size(), "module", "modules"),
               counted(config->listeners.size(), "listener", "listeners"),
               counted(config->buses.size(), "bus", "buses"));
  }
  return kExitDone;
}

}  // namespace io2mqtt::cli

#include "cli/commands.hpp"
#include "config/load.hpp"
#include "service/daemon.hpp"
#include "util/log.hpp"

namespace io2mqtt::cli {

int run_command(const std::string& config_file) {
  service::Daemon daemon(config_file);
  auto config = load_config(config_file);
  if (!config) {
    for (const auto& mistake : config.error()) log::error("{}", mistake);
    return kExitBadConfig;
  }
  daemon.run(std::move(*config));
  return kExitDone;
}

}  // namespace io2mqtt::cli

#include <fmt/core.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <memory>

#include "cli/setup/steps.hpp"
#include "config/disk.hpp"

namespace io2mqtt::cli::setup {
namespace {

/// The file in the unit's command line. Empty where there is no systemd, or no such unit.
std::string service_config_file() {
  const std::unique_ptr<FILE, int (*)(FILE*)> output(
      ::popen("systemctl show --value --property=ExecStart io2mqtt.service 2>/dev/null", "r"), ::pclose);
  std::array<char, 8192> buffer{};
  const std::string shown(buffer.data(), output ? std::fread(buffer.data(), 1, buffer.size(), output.get()) : 0);
  if (shown.find("argv[]=") == std::string::npos) return {};
  constexpr std::string_view option = " --config ";
  const size_t at = shown.find(option);
  if (at == std::string::npos) return kDefaultConfigFile;
  return shown.substr(at + option.size(), shown.find(" ;", at) - at - option.size());
}

}  // namespace

Reload reload_service(const std::string& config_file) {
  const std::string file = service_config_file();
  const config::RealDisk disk;
  if (file.empty() || disk.resolve(file) != disk.resolve(config_file)) return Reload::no_service;
  std::fflush(stdout);
  return std::system("systemctl reload-or-restart io2mqtt.service") == 0 ? Reload::done : Reload::failed;
}

}  // namespace io2mqtt::cli::setup

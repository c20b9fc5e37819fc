#include "cli/setup/secrets.hpp"

#include <fmt/core.h>
#include <grp.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>

#include "cli/commands.hpp"
#include "cli/setup/prompt.hpp"
#include "config/disk.hpp"
#include "config/load.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli::setup {
namespace {

bool is_same_file(const std::string& path, const std::string& other) {
  const config::RealDisk disk;
  return !other.empty() && disk.resolve(path) == disk.resolve(other);
}

}  // namespace

bool is_free(const std::string& path) {
  struct stat status {};
  return ::lstat(path.c_str(), &status) != 0;
}

std::string free_secret_name(const std::string& config_file, std::string_view file_name) {
  std::string name = fmt::format("secrets/{}", file_name);
  for (int number = 2; !is_free(path_beside(config_file, name)); ++number) {
    name = fmt::format("secrets/{}-{}", file_name, number);
  }
  return name;
}

FileAccess secret_access() {
  const group* service = ::geteuid() == 0 ? ::getgrnam("io2mqtt") : nullptr;
  return service != nullptr ? FileAccess{0640, service->gr_gid} : FileAccess{0600};
}

bool holds_only_a_password(const std::string& config_file, const std::string& path, const Config& config) {
  struct stat status {};
  if (::lstat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return false;
  const config::RealDisk disk;
  if (!disk.resolve(path).starts_with(disk.resolve(path_beside(config_file, "secrets")) + '/')) return false;
  const TlsConfig& tls = config.mqtt.tls;
  const std::array others{tls.ca_file, tls.cert_file, tls.key_file, config.http.token_file,
                          config.http.read_token_file};
  return std::ranges::none_of(others, [&](const std::string& other) { return is_same_file(path, other); });
}

void remove_old_passwords(const std::string& config_file, const std::set<std::string>& paths, const Config& config) {
  for (const std::string& path : paths) {
    if (is_same_file(path, config.mqtt.password_file) || !holds_only_a_password(config_file, path, config)) continue;
    // A power cut during an earlier change of the password leaves these.
    for (const char* ending : {".old", ".new"}) {
      ::unlink(path_beside(path, "." + std::filesystem::path(path).filename().string() + ending).c_str());
    }
    if (::unlink(path.c_str()) != 0) {
      throw Stop(kExitFailed, fmt::format("the login is changed, but {} with the old password cannot be removed ({}); "
                                          "remove it, and run this again",
                                          printable(path), error_text(errno)));
    }
    fmt::print("Removed {}\n", printable(path));
  }
}

}  // namespace io2mqtt::cli::setup

#include "util/serial_ports.hpp"

#include <fmt/core.h>
#include <linux/major.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <map>
#include <tuple>

namespace io2mqtt {
namespace {

std::vector<std::filesystem::path> paths_in(const std::string& folder) {
  std::error_code error;
  std::vector<std::filesystem::path> paths;
  for (std::filesystem::directory_iterator entry(folder, error), end; !error && entry != end; entry.increment(error)) {
    paths.push_back(entry->path());
  }
  return paths;
}

std::string link_name(const std::filesystem::path& link) {
  std::error_code error;
  return std::filesystem::read_symlink(link, error).filename();
}

/// A virtual terminal has no device, and the kernel keeps names for built-in ports that are not fitted, with type 0.
/// A port with the kernel's console on it has a login behind it, and no bus.
bool is_usable(const std::filesystem::path& tty, const std::string& root) {
  std::ifstream consoles(root + "/sys/class/tty/console/active");
  for (std::string name; consoles >> name;) {
    if (name == tty.filename()) return false;
  }
  std::error_code error;
  std::string type;
  std::ifstream(tty / "type") >> type;
  return std::filesystem::exists(tty / "device", error) && type != "0";
}

}  // namespace

std::vector<SerialPortInfo> list_serial_ports(const std::string& root) {
  std::map<std::string, std::string> lasting_names;
  for (const auto& link : paths_in(root + "/dev/serial/by-id")) {
    lasting_names[link_name(link)] = "/dev/serial/by-id/" + link.filename().string();
  }
  std::vector<SerialPortInfo> ports;
  for (const auto& tty : paths_in(root + "/sys/class/tty")) {
    if (!is_usable(tty, root)) continue;
    const std::string device = "/dev/" + tty.filename().string();
    ports.push_back({lasting_names.try_emplace(tty.filename(), device).first->second, device});
  }
  const auto order = [](const SerialPortInfo& port) {
    return std::tuple(port.path == port.device, port.device.size(), port.device);
  };
  std::sort(ports.begin(), ports.end(), [&order](const auto& a, const auto& b) { return order(a) < order(b); });
  return ports;
}

bool is_serial_port(const std::string& path) {
  struct stat status {};
  if (!path.starts_with('/') || ::stat(path.c_str(), &status) != 0 || !S_ISCHR(status.st_mode)) return false;
  const unsigned driver = major(status.st_rdev);
  if (driver >= UNIX98_PTY_SLAVE_MAJOR && driver < UNIX98_PTY_SLAVE_MAJOR + UNIX98_PTY_MAJOR_COUNT) return true;
  const std::filesystem::path entry = fmt::format("/sys/dev/char/{}:{}", driver, minor(status.st_rdev));
  return link_name(entry / "subsystem") == "tty" && is_usable("/sys/class/tty/" + link_name(entry), "");
}

}  // namespace io2mqtt

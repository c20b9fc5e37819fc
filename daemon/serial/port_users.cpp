#include "serial/port_users.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "util/text.hpp"

namespace io2mqtt::serial {
namespace {

namespace fs = std::filesystem;

template <class Visit>
void for_each_entry(const fs::path& folder, Visit visit) {
  std::error_code error;
  for (fs::directory_iterator entry(folder, error); !error && entry != fs::directory_iterator();
       entry.increment(error)) {
    visit(entry->path());
  }
}

fs::path target_of_link(const fs::path& link) {
  std::error_code gone;
  return fs::read_symlink(link, gone);
}

/// Whether the descriptor of /dev/ptmx is the other end of the pseudo-terminal.
bool is_master_of(const fs::path& info_file, const fs::path& terminal) {
  std::ifstream info(info_file);
  for (std::string word; info >> word;) {
    if (word == "tty-index:") return info >> word && terminal == "/dev/pts/" + word;
  }
  return false;
}

bool uses(const fs::path& process, const fs::path& device) {
  int opened = 0;
  for_each_entry(process / "fd", [&](const fs::path& descriptor) {
    const fs::path file = target_of_link(descriptor);
    if (file == device) ++opened;
    // The maker of a virtual port, such as socat, keeps one descriptor of it that it never reads.
    if (file.filename() == "ptmx" && is_master_of(process / "fdinfo" / descriptor.filename(), device)) --opened;
  });
  return opened > 0;
}

}  // namespace

std::string find_other_user(int descriptor) {
  const fs::path device = target_of_link(fmt::format("/proc/self/fd/{}", descriptor));
  const std::string own = std::to_string(getpid());
  std::string found;
  for_each_entry("/proc", [&](const fs::path& process) {
    const std::string id = process.filename();
    if (!found.empty() || device.empty() || id == own || id.find_first_not_of("0123456789") != std::string::npos ||
        !uses(process, device)) {
      return;
    }
    std::string name;
    std::getline(std::ifstream(process / "comm"), name);
    found = fmt::format("{}, process {}", printable(name), id);
  });
  return found;
}

}  // namespace io2mqtt::serial

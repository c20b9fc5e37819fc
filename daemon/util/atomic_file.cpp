#include "util/atomic_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "util/fd.hpp"

namespace io2mqtt {
namespace {

void sync_folder(const std::filesystem::path& folder) {
  if (const Fd open(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)); open) ::fsync(open.get());
}

bool make_folder(const std::filesystem::path& folder, const FileAccess& access) {
  if (::mkdir(folder.c_str(), 0700) != 0) return errno == EEXIST;
  sync_folder(folder.parent_path());
  if (access.group && ::chown(folder.c_str(), static_cast<uid_t>(-1), *access.group) != 0) return false;
  return ::chmod(folder.c_str(), access.mode | (access.mode & 0444) >> 2) == 0;
}

bool write_new_file(const std::string& path, std::string_view bytes, const FileAccess& access) {
  const Fd file(::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!file || (access.group && ::fchown(file.get(), static_cast<uid_t>(-1), *access.group) != 0)) return false;
  while (!bytes.empty()) {
    const ssize_t count = ::write(file.get(), bytes.data(), bytes.size());
    if (count < 0 && errno != EINTR) return false;
    if (count > 0) bytes.remove_prefix(static_cast<size_t>(count));
  }
  return ::fchmod(file.get(), access.mode) == 0 && ::fsync(file.get()) == 0;
}

}  // namespace

Expected<void, int> write_atomically(const std::string& path, std::string_view bytes, const FileAccess& access) {
  const std::filesystem::path target = std::filesystem::absolute(path);
  if (!make_folder(target.parent_path(), access)) return failure(errno);
  // Hidden, so that one which a crash left is not read as configuration.
  const std::string temporary = target.parent_path() / ("." + target.filename().string() + ".new");
  ::unlink(temporary.c_str());
  if (!write_new_file(temporary, bytes, access) || ::rename(temporary.c_str(), target.c_str()) != 0) {
    const int error = errno;
    ::unlink(temporary.c_str());
    return failure(error);
  }
  sync_folder(target.parent_path());
  return {};
}

}  // namespace io2mqtt

#include "config/disk.hpp"

#include <fcntl.h>

#include <array>
#include <cerrno>
#include <filesystem>

#include "util/fd.hpp"

namespace io2mqtt::config {

Expected<std::string, int> RealDisk::read(const std::string& path, size_t most) const {
  // Opened without blocking, so that a FIFO which nobody writes to cannot hang a reload.
  const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK));
  if (!file || ::fcntl(file.get(), F_SETFL, 0) != 0) return failure(errno);
  std::string bytes;
  std::array<char, 16384> buffer{};
  while (bytes.size() <= most) {
    const ssize_t count = ::read(file.get(), buffer.data(), buffer.size());
    if (count == 0) break;
    if (count > 0) {
      bytes.append(buffer.data(), count);
    } else if (errno != EINTR) {
      return failure(errno);
    }
  }
  return bytes;
}

Expected<std::vector<std::string>, int> RealDisk::list(const std::string& folder) const {
  std::error_code error;
  std::vector<std::string> names;
  for (std::filesystem::directory_iterator entry(folder, error), end; !error && entry != end; entry.increment(error)) {
    names.push_back(entry->path().filename());
  }
  if (error) return failure(error.value());
  return names;
}

std::string RealDisk::resolve(const std::string& path) const {
  std::error_code error;
  const auto resolved = std::filesystem::weakly_canonical(std::filesystem::absolute(path, error), error);
  return error ? path : resolved.string();
}

}  // namespace io2mqtt::config

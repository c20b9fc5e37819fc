#include "net/open_files.hpp"

#include <fmt/core.h>
#include <sys/resource.h>

#include <algorithm>

namespace io2mqtt::net {
namespace {

/// The console takes up to 132 of them.
constexpr size_t kReservedFiles = 256;
/// What the gateway has open before its first link.
constexpr size_t kOwnFiles = 32;
/// Several times what the largest fleet needs. A container's hard limit can be a billion.
constexpr rlim_t kUsefulFiles = 65536;

size_t open_files_limit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return static_cast<size_t>(std::min(limit.rlim_cur, kUsefulFiles));
}

}  // namespace

void raise_open_files_limit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = std::max(limit.rlim_cur, std::min(limit.rlim_max, kUsefulFiles));
  setrlimit(RLIMIT_NOFILE, &limit);
}

// The kernel gives out the lowest free number, so the highest ones stay free as long as no connection takes them.
bool is_reserved(int descriptor) {
  const size_t limit = open_files_limit();
  return static_cast<size_t>(descriptor) >= limit - std::min(kReservedFiles, limit / 4);
}

std::string open_files_problem(size_t links) {
  const size_t needed = links + kOwnFiles + kReservedFiles;
  const size_t limit = open_files_limit();
  if (needed <= limit) return {};
  return fmt::format(
      "{} links need a limit of {} open files, and it is {}, so some may stay offline; raise it with LimitNOFILE= in "
      "the service, or with ulimit -n",
      links, needed, limit);
}

}  // namespace io2mqtt::net

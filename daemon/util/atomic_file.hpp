#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>

#include "util/expected.hpp"

namespace io2mqtt {

struct FileAccess {
  mode_t mode = 0644;          ///< Whatever the umask is.
  std::optional<gid_t> group;  ///< Unset: the one that a new file gets there.
};

/// After a crash, a power cut or a failure, the file holds all of its old bytes or all of the new. A missing folder is
/// made, for those who may read the file. The error is an errno value.
Expected<void, int> write_atomically(const std::string& path, std::string_view bytes, const FileAccess& access = {});

}  // namespace io2mqtt

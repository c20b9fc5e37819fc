#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/disk.hpp"
#include "config/syntax/field.hpp"

namespace io2mqtt::config {

/// The files that a configuration names, and what is known of the process that reads it.
struct Files {
  const Disk& disk;
  std::string folder;       ///< Where relative paths start.
  std::string credentials;  ///< $CREDENTIALS_DIRECTORY, which only the service has.
  /// If set, it takes the secrets that this process cannot see but the service may. Otherwise they are mistakes.
  Report* unchecked = nullptr;
  bool is_service_user = false;  ///< Then a file that it may not read is a mistake in any case, but for a credential.

  struct Secret {
    std::string path;
    std::optional<std::string> text;  ///< Without a byte-order mark or line ends at its end.
  };

  /// Made absolute.
  std::optional<std::string> path(const Field& field) const;
  /// The path may start with $CREDENTIALS_DIRECTORY/. Both parts are empty if the field is absent.
  Secret secret(const Field& field) const;
};

/// The names of the .json files in a folder, in order, or the errno value.
Expected<std::vector<std::string>, int> json_files(const Disk& disk, const std::string& folder);

/// "cannot read X (reason)", with the fix.
std::string read_failure(const std::string& path, int error);

}  // namespace io2mqtt::config

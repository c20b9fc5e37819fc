#pragma once

#include <string>
#include <vector>

#include "config/disk.hpp"
#include "util/expected.hpp"

// Home Assistant's `modbus:` YAML as modules, buses and profiles. It reads through a Disk, and writes nothing.
namespace io2mqtt::importer {

struct OutputFile {
  std::string path;  ///< From the configuration's folder: "profiles/ha-cellar.json".
  std::string text;
};

struct Imported {
  std::vector<OutputFile> files;   ///< A profile comes before the entries that name it.
  std::vector<std::string> notes;  ///< "FILE:LINE: what was left out or changed, and why".
  /// For each profile without a connection, an entry for `modules` that the user has to complete.
  std::vector<std::string> entries_to_add;
  size_t modules = 0;
  size_t buses = 0;
  size_t points = 0;
};

/// Fails, with the place and the cause, only if a file is not YAML or is past a limit. With `name_profiles_dir`, the
/// entries set `profiles_dir` to the folder of their profiles.
Expected<Imported> import_home_assistant(const config::Disk& disk, const std::string& path, bool name_profiles_dir);

}  // namespace io2mqtt::importer

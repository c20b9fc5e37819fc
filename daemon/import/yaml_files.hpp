#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "config/disk.hpp"
#include "import/yaml.hpp"

namespace io2mqtt::importer {

struct MissingSecret : Unusable {
  using Unusable::Unusable;
};

/// Home Assistant's files, joined by its tags. A tag is followed only when its value is asked for, so the includes and
/// secrets of other integrations are never read.
class YamlFiles {
 public:
  /// Throws Refused, as any other call may.
  YamlFiles(const config::Disk& disk, const std::string& path);

  const YamlNode& root() const { return *root_; }
  /// What a tag such as !include or !secret stands for, or else the node itself. Throws Unusable if that is not there.
  const YamlNode& resolve(const YamlNode& node);

 private:
  using Path = std::filesystem::path;

  /// Null, with the errno value, if it cannot be read.
  const YamlNode* load(const Path& path, int& error);
  const YamlNode& include(const Path& path, const YamlNode& tagged);
  const YamlNode& include_folder(const YamlNode& tagged);
  void list_yaml_files(const Path& folder, const YamlNode& tagged, size_t depth, std::vector<Path>& files);
  const YamlNode& secret(const YamlNode& tagged);
  const std::vector<const YamlNode*>& secret_files(const Path& folder);

  const config::Disk& disk_;
  YamlTrees trees_;
  std::map<Path, const YamlNode*> loaded_;
  std::map<Path, std::vector<const YamlNode*>> secret_files_;  ///< For a folder, the nearest first.
  Path root_folder_;
  const YamlNode* root_;
};

}  // namespace io2mqtt::importer

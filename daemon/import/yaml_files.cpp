#include "import/yaml_files.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>

#include "config/files.hpp"
#include "util/text.hpp"

namespace io2mqtt::importer {
namespace {

constexpr size_t kMostFolderLevels = 8;

std::filesystem::path folder_of(const YamlNode& node) { return std::filesystem::path(*node.file).parent_path(); }

std::filesystem::path named_path(const YamlNode& tagged) {
  return (folder_of(tagged) / tagged.text).lexically_normal();
}

/// Absolute, and without a slash at its end.
std::filesystem::path real_folder(const config::Disk& disk, const std::filesystem::path& folder) {
  return (std::filesystem::path(disk.resolve(folder / ".")) / "").lexically_normal().parent_path();
}

}  // namespace

YamlFiles::YamlFiles(const config::Disk& disk, const std::string& path)
    : disk_(disk), root_folder_(real_folder(disk, Path(path).parent_path())) {
  int error = 0;
  root_ = load(path, error);
  if (root_ == nullptr) throw Refused({path}, fmt::format("cannot be read ({})", error_text(error)));
}

const YamlNode& YamlFiles::resolve(const YamlNode& node) {
  const YamlNode* found = &node;
  for (size_t steps = 0; !found->tag.empty(); ++steps) {
    const std::string& tag = found->tag;
    if (steps == kMaxYamlDepth) throw Refused(found->where(), "this include or secret leads back to itself");
    if (tag == "!include") {
      found = &include(named_path(*found), *found);
    } else if (tag == "!secret") {
      found = &secret(*found);
    } else if (tag == "!include_dir_list" || tag == "!include_dir_named" || tag == "!include_dir_merge_list" ||
               tag == "!include_dir_merge_named") {
      found = &include_folder(*found);
    } else {
      throw Unusable(fmt::format("the tag {} is not followed; write the value in its place", quote(tag)));
    }
  }
  return *found;
}

const YamlNode* YamlFiles::load(const Path& path, int& error) {
  if (const auto found = loaded_.find(path); found != loaded_.end()) return found->second;
  const auto bytes = disk_.read(path, kMaxYamlFileBytes);
  if (bytes) return loaded_[path] = &trees_.parse(path, *bytes);
  error = bytes.error();
  return nullptr;
}

const YamlNode& YamlFiles::include(const Path& path, const YamlNode& tagged) {
  const bool again = loaded_.contains(path);
  int error = 0;
  const YamlNode* content = load(path, error);
  if (content == nullptr) throw Unusable(config::read_failure(path, error));
  if (again) trees_.count_values(content->values, tagged);
  return *content;
}

const YamlNode& YamlFiles::include_folder(const YamlNode& tagged) {
  std::vector<Path> files;
  list_yaml_files(named_path(tagged), tagged, 0, files);
  const auto type = tagged.tag.ends_with("_named") ? YamlNode::Type::map : YamlNode::Type::list;
  YamlNode& joined = trees_.make(type, tagged);
  for (const Path& path : files) {
    const YamlNode& content = include(path, tagged);
    if (content.type == YamlNode::Type::null) continue;
    if (tagged.tag.starts_with("!include_dir_merge")) {
      if (content.type != type) {
        throw Unusable(fmt::format("{} needs {} in each file, and {} has none", tagged.tag,
                                   type == YamlNode::Type::map ? "keys" : "a list", path.string()));
      }
      joined.children.insert(joined.children.end(), content.children.begin(), content.children.end());
      continue;
    }
    if (type == YamlNode::Type::map) {
      YamlNode& key = trees_.make(YamlNode::Type::scalar, content);
      key.text = path.stem();
      joined.children.push_back(&key);
    }
    joined.children.push_back(&content);
  }
  return joined;
}

void YamlFiles::list_yaml_files(const Path& folder, const YamlNode& tagged, size_t depth, std::vector<Path>& files) {
  auto names = disk_.list(folder);
  if (!names && depth > 0 && (names.error() == ENOTDIR || names.error() == ENOENT)) return;
  if (!names) throw Unusable(config::read_failure(folder, names.error()));
  if (depth == kMostFolderLevels) {
    throw Refused(tagged.where(), fmt::format("this has more than {} levels of folders, the limit", kMostFolderLevels));
  }
  // Listing costs as much as reading many values, and links can make a small folder endless.
  trees_.count_values(16 * (names->size() + 1), tagged);
  std::sort(names->begin(), names->end());
  for (const std::string& name : *names) {
    if (name.starts_with('.') || name == "secrets.yaml") continue;
    if (name.ends_with(".yaml")) {
      files.push_back(folder / name);
    } else {
      list_yaml_files(folder / name, tagged, depth + 1, files);
    }
  }
}

const YamlNode& YamlFiles::secret(const YamlNode& tagged) {
  for (const YamlNode* secrets : secret_files(folder_of(tagged))) {
    // Of two equal keys the later counts.
    for (size_t end = secrets->children.size(); end >= 2; end -= 2) {
      if (secrets->children[end - 2]->text != tagged.text) continue;
      trees_.count_values(secrets->children[end - 1]->values, tagged);
      return *secrets->children[end - 1];
    }
  }
  throw MissingSecret(fmt::format("no secrets.yaml beside the file has the secret {}", quote(tagged.text)));
}

const std::vector<const YamlNode*>& YamlFiles::secret_files(const Path& folder) {
  const auto [entry, is_new] = secret_files_.try_emplace(folder);
  if (!is_new) return entry->second;
  // Home Assistant looks in each folder up to its own. Above the imported file, that is known by configuration.yaml.
  std::vector<Path> folders;
  size_t searched = 1;
  for (Path above = real_folder(disk_, folder);; above = above.parent_path()) {
    folders.push_back(above);
    const bool is_top = disk_.read(above / "configuration.yaml", 0).has_value();
    if (is_top || above == root_folder_) searched = folders.size();
    if (is_top || !above.has_relative_path()) break;
  }
  folders.resize(searched);
  for (const Path& above : folders) {
    int error = 0;
    const YamlNode* secrets = load(above / "secrets.yaml", error);
    if (secrets == nullptr && error != ENOENT) {
      throw Refused({above / "secrets.yaml"}, fmt::format("cannot be read ({})", error_text(error)));
    }
    if (secrets != nullptr && secrets->type == YamlNode::Type::map) entry->second.push_back(secrets);
  }
  return entry->second;
}

}  // namespace io2mqtt::importer

#include "config/profiles/catalog.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <map>

#include "config/files.hpp"
#include "util/text.hpp"

namespace io2mqtt::config {
namespace {

void add_or_replace(Catalog& catalog, Profile profile) {
  const auto same = std::find_if(catalog.profiles.begin(), catalog.profiles.end(),
                                 [&](const Profile& other) { return equal_ignoring_case(other.model, profile.model); });
  (same == catalog.profiles.end() ? catalog.profiles.emplace_back() : *same) = std::move(profile);
}

}  // namespace

int add_profiles(Catalog& catalog, const Disk& disk, const std::string& folder, std::vector<std::string>& mistakes) {
  const auto names = json_files(disk, folder);
  if (!names) return names.error();
  std::map<std::string, std::string> file_of_model;
  for (const std::string& name : *names) {
    const std::string path = std::filesystem::path(folder) / name;
    Report report(path);
    if (const auto bytes = disk.read(path, kMaxFileBytes); !bytes) {
      report.add({}, read_failure(path, bytes.error()));
    } else if (auto profile = read_profile(*bytes, report)) {
      if (const auto [first, is_new] = file_of_model.emplace(to_lower(profile->model), name); is_new) {
        add_or_replace(catalog, std::move(*profile));
      } else {
        report.add({}, fmt::format("model: {} is also in {}; rename one of the models, or remove a file",
                                   quote(profile->model), first->second));
      }
    }
    for (std::string& line : report.lines()) mistakes.push_back(std::move(line));
  }
  return 0;
}

}  // namespace io2mqtt::config

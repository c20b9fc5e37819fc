#pragma once

#include <cerrno>
#include <map>
#include <string>
#include <vector>

#include "config/load.hpp"
#include "config/sections/sections.hpp"

namespace io2mqtt::config {

/// A machine on which the configuration is /etc/io2mqtt/c.json.
struct MemoryDisk : Disk {
  std::map<std::string, Expected<std::string, int>> files;
  std::map<std::string, std::string> links;
  Files process{*this, "/etc/io2mqtt"};

  Expected<std::string, int> read(const std::string& path, size_t /*most*/) const override {
    const auto found = files.find(path);
    return found == files.end() ? failure(ENOENT) : found->second;
  }

  Expected<std::vector<std::string>, int> list(const std::string& folder) const override {
    std::vector<std::string> names;
    for (const auto& [path, bytes] : files) {
      if (path.starts_with(folder + '/')) names.push_back(path.substr(folder.size() + 1));
    }
    if (names.empty()) return failure(ENOENT);
    return names;
  }

  std::string resolve(const std::string& path) const override { return links.contains(path) ? links.at(path) : path; }

  Expected<Config, Mistakes> load(std::string_view bytes) const {
    const auto sources = with_conf_d({"c.json", std::string(bytes)}, process);
    if (!sources) return failure(sources.error());
    return read_config(*sources, process, builtin_catalog());
  }
};

}  // namespace io2mqtt::config

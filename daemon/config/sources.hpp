#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/files.hpp"
#include "config/load.hpp"
#include "config/syntax/document.hpp"

// The files that together make one configuration.
namespace io2mqtt::config {

struct Source {
  std::string name;  ///< The path, as mistakes show it.
  std::string bytes;
};

/// `first`, and then each conf.d/*.json beside it, in order of name.
Expected<std::vector<Source>, Mistakes> with_conf_d(Source first, const Files& files);

/// One document from all: objects are merged, lists are joined, and a later single value wins. `report` is that of the
/// first source, and learns the names of the others. Nothing if a mistake hides the structure of any of them.
std::optional<Node> join_sources(std::span<const Source> sources, Report& report);

}  // namespace io2mqtt::config

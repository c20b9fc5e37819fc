#pragma once

#include <map>
#include <string>
#include <utility>

#include "config/config.hpp"
#include "config/entries.hpp"

// Checks one change from the console, and saves it.
namespace io2mqtt::service {

using EntryIndex = std::map<std::pair<config::EntryKind, std::string>, config::EntryInfo>;

/// Every module and bus of the configuration.
EntryIndex index_entries(const Config& config);

struct SavedChange {
  Config config;  ///< To be put in force.
  config::ChangeResult result;
};

/// The change is held against all the files, as a reload would read them. If it is refused, nothing on disk has
/// changed.
Expected<SavedChange, config::ChangeResult> save_change(const Config& in_force, const config::EntryChange& change);

}  // namespace io2mqtt::service

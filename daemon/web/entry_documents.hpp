#pragma once

#include <string>
#include <utility>
#include <vector>

#include "config/entries.hpp"
#include "device/module.hpp"
#include "device/overview.hpp"
#include "web/message.hpp"

// The JSON of the routes that configure modules and buses.
namespace io2mqtt::web {

Response entry_response(const config::EntryInfo& entry);
Response change_response(const config::ChangeResult& result, config::EntryKind kind);
/// All the points that the module has, also those that are not published.
std::string points_document(const Module& module, const Catalog& catalog);
std::string raw_document(const std::vector<std::pair<std::string, Value>>& numbers);
std::string models_document(const Catalog& catalog);
std::string adapters_document(const std::vector<BusStatus>& buses);

}  // namespace io2mqtt::web

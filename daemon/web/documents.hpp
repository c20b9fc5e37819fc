#pragma once

#include <span>
#include <string>

#include "device/module.hpp"
#include "device/overview.hpp"
#include "device/values/trend.hpp"
#include "web/access.hpp"

// The JSON of the API's GET routes.
namespace io2mqtt::web {

std::string gateway_document(const Overview& overview, Access access, bool has_token);
/// Holds nothing that changes with each poll, so that its ETag lasts.
std::string fleet_document(std::span<const ModulePtr> modules);
/// Inputs and relays, and the first values of a module that does not have both.
std::string glance_document(std::span<const ModulePtr> modules);
std::string module_document(const Module& module, std::span<const std::string> events,
                            std::span<const std::string> results);
std::string trend_document(const Trend& trend, TimePoint now);
std::string bus_document(const BusStatus& bus, std::span<const BusFrame> frames);

}  // namespace io2mqtt::web

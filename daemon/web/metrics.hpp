#pragma once

#include <span>
#include <string>

#include "device/module.hpp"
#include "device/overview.hpp"

namespace io2mqtt::web {

inline constexpr std::string_view kMetricsType = "text/plain; version=0.0.4; charset=utf-8";

/// In Prometheus's text format.
std::string metrics_text(const Overview& overview, std::span<const ModulePtr> modules);

}  // namespace io2mqtt::web

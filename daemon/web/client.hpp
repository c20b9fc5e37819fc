#pragma once

#include <string>
#include <string_view>

#include "config/config.hpp"
#include "util/expected.hpp"

namespace io2mqtt::web {

/// The body that the gateway with this configuration, on this machine, answers a GET with.
Expected<std::string> ask_gateway(const HttpConfig& config, std::string_view path);

}  // namespace io2mqtt::web

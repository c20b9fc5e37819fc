#pragma once

#include <string>
#include <string_view>

#include "config/config.hpp"
#include "util/expected.hpp"
#include "web/message.hpp"

namespace io2mqtt::web {

/// Sends a request to the gateway with this configuration, on this machine. A refusal is a response too.
Expected<Response> send_to_gateway(const HttpConfig& config, const Request& request);

/// The message of a response that is a failure.
std::string reason_in(const Response& response);

/// The body that the gateway with this configuration, on this machine, answers a GET with.
Expected<std::string> ask_gateway(const HttpConfig& config, std::string_view path);

}  // namespace io2mqtt::web

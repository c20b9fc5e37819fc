#pragma once

#include <string_view>

#include "config/config.hpp"
#include "util/expected.hpp"
#include "web/message.hpp"

namespace io2mqtt::web {

/// Each includes the ones before it. `pages` are the files, which hold no data, and the health check.
enum class Access : uint8_t { pages, read, write, configure };

/// What the request may do, which is at least `needed`, or the response that refuses it.
Expected<Access, Response> check_access(const HttpConfig& config, const Request& request, Access needed);

}  // namespace io2mqtt::web

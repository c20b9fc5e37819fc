#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "config/config.hpp"
#include "util/expected.hpp"
#include "web/message.hpp"

// The routes below /api/explore, which read raw registers and scan.
namespace io2mqtt::web {

struct ExploreRequest {
  enum class Action : uint8_t { locate, read, start_scan, show_scan, stop_scan };

  Action action = Action::locate;
  std::string body;
  /// The response to a read of a host or a port that the gateway has no link to. Nothing if that is allowed.
  std::optional<Response> refusal_elsewhere;
};

/// What a request that has passed its route's access check may do, or the response that refuses it.
Expected<ExploreRequest, Response> explore_request(const HttpConfig& config, const Request& request);

}  // namespace io2mqtt::web

#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace io2mqtt::web {

/// A request or a response, as it was received.
struct Message {
  std::string method;  ///< Of a request, as is `target`.
  std::string target;
  int status = 0;  ///< Of a response.
  /// Names are in lower case. The values of a repeated name are joined with commas.
  std::map<std::string, std::string, std::less<>> headers;
  std::string body;
  bool keep_alive = false;

  std::optional<std::string_view> header(std::string_view name) const;
};

struct Response {
  int status = 200;
  std::string_view type = "application/json";
  std::string body;
  /// Never a client's text.
  std::vector<std::pair<std::string_view, std::string>> headers;
};

/// A failure in the shape of a command's result, so that a client has one shape to read.
Response error_response(int status, std::string_view error, std::string_view message);

/// The status line and the headers, up to the body.
std::string response_head(const Response& response, bool keep_alive);

/// The parts of a target's path, each decoded on its own so that a name may hold any character.
/// Nothing if it is no path or has a broken escape.
std::optional<std::vector<std::string>> path_segments(std::string_view target);

}  // namespace io2mqtt::web

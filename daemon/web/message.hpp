#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace io2mqtt::web {

inline constexpr size_t kMaxHeadBytes = 16 * 1024;

struct Request {
  std::string method;
  std::string target;  ///< As it was sent, with its escapes and its query.
  /// Names are in lower case. The values of a repeated name are joined with commas.
  std::map<std::string, std::string, std::less<>> headers;
  std::string body;

  void add_header(std::string_view name, std::string_view value);
  std::optional<std::string_view> header(std::string_view name) const;
};

struct Response {
  int status = 200;
  std::string_view type = "application/json";
  std::string body;
  /// Never a client's text.
  std::vector<std::pair<std::string_view, std::string>> headers;
};

/// Takes a request's response. It is called once, on any thread, and does nothing if the client has gone.
using Reply = std::function<void(Response)>;
using Responder = std::function<void(const Request&, Reply)>;

/// A failure in the shape of a command's result, so that a client has one shape to read.
Response error_response(int status, std::string_view error, std::string_view message);

/// The response to a request whose address and headers pass a limit, or leave the length of its body in doubt.
std::optional<Response> refusal_of_head(const Request& request);
Response body_too_large();

/// The parts of a target's path, each decoded on its own so that a name may hold any character.
/// Nothing if it is no path or has a broken escape.
std::optional<std::vector<std::string>> path_segments(std::string_view target);

/// The status and the body of all that a server sent in answer to an HTTP/1.0 request. Nothing if that is not HTTP.
std::optional<Response> parse_response(std::string_view bytes);

}  // namespace io2mqtt::web

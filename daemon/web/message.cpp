#include "web/message.hpp"

#include <fmt/core.h>

#include <charconv>
#include <cstdint>

#include "device/commands/command.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::web {
namespace {

constexpr size_t kMaxHeaders = 100;

Response head_too_large(int status) {
  return error_response(status, "too_large",
                        fmt::format("the address and the headers may take {} KiB, in at most {} headers",
                                    kMaxHeadBytes / 1024, kMaxHeaders));
}

}  // namespace

void Request::add_header(std::string_view name, std::string_view value) {
  const auto [entry, is_new] = headers.try_emplace(to_lower(name));
  if (!is_new) entry->second += ',';
  entry->second += trim(value);
}

std::optional<std::string_view> Request::header(std::string_view name) const {
  const auto found = headers.find(name);
  if (found == headers.end()) return std::nullopt;
  return found->second;
}

Response error_response(int status, std::string_view error, std::string_view message) {
  return {.status = status, .body = to_text({{"ok", false}, {"error", error}, {"message", message}})};
}

std::optional<Response> refusal_of_head(const Request& request) {
  size_t bytes = request.target.size();
  if (bytes > kMaxHeadBytes) return head_too_large(414);
  for (const auto& [name, value] : request.headers) bytes += name.size() + value.size();
  if (bytes > kMaxHeadBytes || request.headers.size() > kMaxHeaders) return head_too_large(431);

  // libmicrohttpd would pick one of two lengths. A proxy may have picked the other, and so let a hidden request pass.
  const auto length = request.header("content-length");
  const auto encoding = request.header("transfer-encoding");
  const std::string_view digits = length.value_or("0");
  uint64_t size = 0;
  const auto parsed = std::from_chars(digits.data(), digits.data() + digits.size(), size);
  if (parsed.ec != std::errc() || parsed.ptr != digits.data() + digits.size() ||
      (encoding && (length || !equal_ignoring_case(*encoding, "chunked")))) {
    return error_response(400, "bad_request", "a body needs either one Content-Length or Transfer-Encoding: chunked");
  }
  return size > kMaxCommandBytes ? std::optional(body_too_large()) : std::nullopt;
}

Response body_too_large() {
  return error_response(413, "bad_payload", fmt::format("the body is larger than {} KiB", kMaxCommandBytes / 1024));
}

std::optional<std::vector<std::string>> path_segments(std::string_view target) {
  const std::string_view path = target.substr(0, target.find('?'));
  if (!path.starts_with('/')) return std::nullopt;
  std::vector<std::string> segments;
  for (size_t at = 0; at < path.size(); ++at) {
    if (path[at] == '/') {
      segments.emplace_back();
    } else if (path[at] != '%') {
      segments.back() += path[at];
    } else {
      if (path.size() - at < 3) return std::nullopt;
      const char* digits = path.data() + at + 1;
      uint8_t byte = 0;
      if (std::from_chars(digits, digits + 2, byte, 16).ptr != digits + 2) return std::nullopt;
      segments.back() += static_cast<char>(byte);
      at += 2;
    }
  }
  return segments;
}

std::optional<Response> parse_response(std::string_view bytes) {
  constexpr std::string_view example = "HTTP/1.1 200";
  const size_t head_end = bytes.find("\r\n\r\n");
  if (!bytes.starts_with("HTTP/1.") || head_end == std::string_view::npos || head_end < example.size()) {
    return std::nullopt;
  }
  Response response{.body = std::string(bytes.substr(head_end + 4))};
  const char* end = bytes.data() + example.size();
  if (std::from_chars(end - 3, end, response.status).ptr != end) return std::nullopt;
  return response;
}

}  // namespace io2mqtt::web

#include "web/message.hpp"

#include <fmt/core.h>
#include <http_parser.h>

#include <charconv>

#include "util/json.hpp"

namespace io2mqtt::web {
namespace {

constexpr std::string_view kProtectiveHeaders =
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'\r\n"
    "Cross-Origin-Resource-Policy: same-origin\r\n"
    "X-Content-Type-Options: nosniff\r\n"
    "Referrer-Policy: same-origin\r\n"
    "Cache-Control: no-store\r\n";

}  // namespace

std::optional<std::string_view> Message::header(std::string_view name) const {
  const auto found = headers.find(name);
  if (found == headers.end()) return std::nullopt;
  return found->second;
}

Response error_response(int status, std::string_view error, std::string_view message) {
  return {.status = status, .body = to_text({{"ok", false}, {"error", error}, {"message", message}})};
}

std::string response_head(const Response& response, bool keep_alive) {
  std::string head = fmt::format("HTTP/1.1 {} {}\r\nConnection: {}\r\n{}", response.status,
                                 http_status_str(static_cast<http_status>(response.status)),
                                 keep_alive ? "keep-alive" : "close", kProtectiveHeaders);
  if (response.status != HTTP_STATUS_NOT_MODIFIED) {
    head += fmt::format("Content-Type: {}\r\nContent-Length: {}\r\n", response.type, response.body.size());
  }
  for (const auto& [name, value] : response.headers) head += fmt::format("{}: {}\r\n", name, value);
  return head + "\r\n";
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

}  // namespace io2mqtt::web

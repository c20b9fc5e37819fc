#include "web/access.hpp"

#include "util/ip.hpp"
#include "util/text.hpp"

namespace io2mqtt::web {
namespace {

bool names_loopback(std::string_view name) {
  const auto address = IpAddress::parse(name);
  return address ? address->is_loopback() : equal_ignoring_case(name, "localhost");
}

/// From "name:port" or "[::1]:port".
std::string_view name_in_host(std::string_view host) {
  const size_t last = host.find_last_not_of("0123456789");
  if (last != std::string_view::npos && host[last] == ':') host = host.substr(0, last);
  return host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host;
}

/// Any other Host is a proxy's, or that of a site which has pointed its own name at loopback to read us.
bool is_local(const HttpConfig& config, const Request& request) {
  return names_loopback(config.bind) && names_loopback(name_in_host(request.header("host").value_or("localhost"))) &&
         !request.header("x-forwarded-for") && !request.header("forwarded");
}

bool comes_from_other_site(const Request& request) {
  const auto origin = request.header("origin");
  if (!origin) return false;
  const std::string host(request.header("host").value_or(""));
  return !equal_ignoring_case(*origin, "http://" + host) && !equal_ignoring_case(*origin, "https://" + host);
}

/// Its time depends on the length of `given` alone. Nothing equals an empty token.
bool equal_in_constant_time(std::string_view given, std::string_view token) {
  if (token.empty()) return false;
  volatile size_t difference = given.size() ^ token.size();
  for (size_t at = 0; at < given.size(); ++at) {
    difference = difference | static_cast<uint8_t>(given[at] ^ token[at % token.size()]);
  }
  return difference == 0;
}

std::optional<std::string_view> bearer_token(const Request& request) {
  constexpr std::string_view scheme = "Bearer ";
  const std::string_view value = request.header("authorization").value_or("");
  if (!equal_ignoring_case(value.substr(0, scheme.size()), scheme)) return std::nullopt;
  return trim(value.substr(scheme.size()));
}

auto forbidden(std::string_view message) { return failure(error_response(403, "forbidden", message)); }

auto unauthorized(std::string_view message) {
  Response response = error_response(401, "unauthorized", message);
  response.headers.emplace_back("WWW-Authenticate", "Bearer");
  return failure(std::move(response));
}

}  // namespace

Expected<Access, Response> check_access(const HttpConfig& config, const Request& request, Access needed) {
  if (comes_from_other_site(request)) {
    return forbidden(
        "the request's Origin is not its Host; a reverse proxy must pass the Host header on, with its port");
  }
  const bool local = is_local(config, request);
  const bool has_token = !config.token.empty() || !config.read_token.empty();
  if (!has_token && !local)
    return forbidden("a console without a token answers only at localhost; set http.token_file");
  if (config.token.empty() && needed > Access::read) {
    return forbidden("a console without a token is read-only; set http.token_file");
  }
  if (!has_token) return Access::read;
  if (needed == Access::pages) return Access::pages;
  const auto given = bearer_token(request);
  if (!given) {
    if (local && needed == Access::read) return Access::read;
    return unauthorized("this needs the token, in the header \"Authorization: Bearer TOKEN\"");
  }
  if (equal_in_constant_time(*given, config.token)) {
    if (config.configure) return Access::configure;
    if (needed != Access::configure) return Access::write;
    return forbidden(
        R"(modules and buses are changed in the files only; set "configure": true under "http", and reload)");
  }
  if (!equal_in_constant_time(*given, config.read_token)) {
    return unauthorized("the token is not the one in the gateway's http.token_file or http.read_token_file");
  }
  if (needed == Access::read) return Access::read;
  return forbidden("this token only reads; use the one in http.token_file");
}

}  // namespace io2mqtt::web

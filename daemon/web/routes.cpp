#include "web/routes.hpp"

#include <fmt/core.h>

#include <charconv>

#include "device/payload.hpp"
#include "util/embedded.hpp"
#include "util/text.hpp"
#include "web/documents.hpp"
#include "web/metrics.hpp"

namespace io2mqtt {
std::span<const EmbeddedFile> console_pages();
}

namespace io2mqtt::web {
namespace {

int status_for(Outcome outcome) {
  switch (outcome) {
    case Outcome::ok: return 200;
    case Outcome::bad_payload:
    case Outcome::retained: return 400;
    case Outcome::read_only: return 403;
    case Outcome::unknown_module: return 404;
    case Outcome::unknown_point:
    case Outcome::out_of_range: return 422;
    case Outcome::busy: return 429;
    case Outcome::rejected:
    case Outcome::not_confirmed: return 502;
    case Outcome::offline:
    case Outcome::expired: return 503;
    case Outcome::outcome_unknown: return 504;
  }
  return 500;
}

Response outcome_response(Outcome outcome, std::string_view message) {
  return error_response(status_for(outcome), outcome_name(outcome), message);
}

Response no_such_route() {
  return error_response(404, "not_found", "there is nothing here; try /, /api/gateway, /api/modules or /metrics");
}

std::string_view type_of_page(std::string_view name) {
  if (name.ends_with(".js")) return "text/javascript; charset=utf-8";
  if (name.ends_with(".css")) return "text/css; charset=utf-8";
  return name.ends_with(".svg") ? "image/svg+xml" : "text/html; charset=utf-8";
}

/// Browsers fold the segments "." and ".." away, escaped or not. No name begins with "$", so that can shield them.
std::string name_in_path(const std::string& segment) {
  return segment == "$." || segment == "$.." ? segment.substr(1) : segment;
}

/// `/api/modules/NAME/set`, perhaps with `/POINT`.
bool is_command_path(std::span<const std::string> path) {
  return (path.size() == 4 || path.size() == 5) && path[0] == "api" && path[1] == "modules" && path[3] == "set";
}

/// Clients see it in `X-Clock`, and give a command's deadline on it, so no two clocks need to agree.
int64_t clock_ms() { return to_millis(Clock::now()); }

std::optional<Response> refuse_if_late(const Request& request) {
  const auto text = request.header("x-not-after");
  if (!text) return std::nullopt;
  int64_t deadline = 0;
  const char* end = text->data() + text->size();
  if (const auto parsed = std::from_chars(text->data(), end, deadline); parsed.ec != std::errc() || parsed.ptr != end) {
    return error_response(400, "bad_request", "X-Not-After must be a whole number of milliseconds, as X-Clock is");
  }
  if (clock_ms() <= deadline) return std::nullopt;
  return outcome_response(Outcome::expired, "the command took too long to reach the gateway; nothing was written");
}

Response unless_unchanged(Response response, const Request& request) {
  if (response.status != 200) return response;
  std::string tag = fmt::format("\"{:x}\"", std::hash<std::string>()(response.body));
  // A proxy that compresses turns the tag into a weak one.
  if (request.header("if-none-match").value_or("").ends_with(tag)) response = {.status = 304};
  response.headers.emplace_back("ETag", std::move(tag));
  response.headers.emplace_back("X-Clock", std::to_string(clock_ms()));
  return response;
}

}  // namespace

Routes::Routes(HttpConfig config, Console::Handlers handlers)
    : config_(std::move(config)), handlers_(std::move(handlers)) {}

void Routes::answer(const Request& request, const Reply& reply) const {
  const auto segments = path_segments(request.target);
  if (!segments) {
    return reply(error_response(400, "bad_request", "the address is not a path with well-formed % escapes"));
  }
  const Path path = *segments;
  const bool is_command = is_command_path(path);
  const bool is_page = path.size() == 1 && path[0] != "metrics";
  const auto access = check_access(config_, request,
                                   is_command ? Access::write
                                   : is_page  ? Access::pages
                                              : Access::read);
  if (!access) return reply(access.error());

  if (is_command ? request.method != "POST" : request.method != "GET" && request.method != "HEAD") {
    const char* allowed = is_command ? "POST" : "GET, HEAD";
    Response response = error_response(405, "bad_method", fmt::format("this address takes {}", allowed));
    response.headers.emplace_back("Allow", allowed);
    return reply(std::move(response));
  }
  if (is_command) return command(path, request, reply);
  reply(is_page ? page(path[0]) : unless_unchanged(read(path, *access), request));
}

Response Routes::page(const std::string& name) const {
  if (name == "healthz") {
    const bool healthy = handlers_.healthy();
    return {.status = healthy ? 200 : 503, .type = "text/plain", .body = healthy ? "ok\n" : "a thread is stuck\n"};
  }
  for (const EmbeddedFile& file : console_pages()) {
    if (file.name == (name.empty() ? "index.html" : name)) {
      return {.type = type_of_page(file.name), .body = std::string(file.bytes)};
    }
  }
  return no_such_route();
}

Response Routes::read(Path path, Access access) const {
  if (path.size() == 1) return {.type = kMetricsType, .body = metrics_text(handlers_.overview(), handlers_.modules())};
  if (path[0] != "api") return no_such_route();
  if (path.size() == 2 && path[1] == "gateway") {
    return {.body = gateway_document(handlers_.overview(), access, !config_.token.empty())};
  }
  if (path.size() == 2 && path[1] == "modules") return {.body = fleet_document(handlers_.modules())};
  const bool trend = path.size() == 4 && path[3] == "trend";
  if ((path.size() == 3 || trend) && path[1] == "modules") return read_module(name_in_path(path[2]), trend);
  if (path.size() == 3 && path[1] == "buses") return read_bus(name_in_path(path[2]));
  return no_such_route();
}

Response Routes::read_module(const std::string& name, bool trend) const {
  const ModulePtr module = handlers_.module(name);
  if (!module) return outcome_response(Outcome::unknown_module, "there is no module " + quote(name));
  if (trend) return {.body = trend_document(handlers_.trend(name), Clock::now())};
  return {.body = module_document(*module, handlers_.recent_events(name), handlers_.recent_results(name))};
}

Response Routes::read_bus(const std::string& name) const {
  const Overview overview = handlers_.overview();
  for (const BusStatus& bus : overview.buses) {
    if (bus.name == name) return {.body = bus_document(bus, handlers_.frames(name))};
  }
  return error_response(404, "unknown_bus", "there is no bus " + quote(name));
}

void Routes::command(Path path, const Request& request, const Reply& reply) const {
  if (auto refusal = refuse_if_late(request)) return reply(std::move(*refusal));
  if (waiting_.use_count() > kMaxWaitingCommands) {
    return reply(
        outcome_response(Outcome::busy, fmt::format("{} commands over HTTP are waiting already", kMaxWaitingCommands)));
  }
  handlers_.command({.module = name_in_path(path[2]),
                     .point = path.size() == 5 ? std::optional(path[4]) : std::nullopt,
                     .payload = request.body,
                     .reply = [reply, counted = waiting_](const Result& result) {
                       reply({.status = status_for(result.outcome), .body = result_json(result)});
                     }});
}

}  // namespace io2mqtt::web

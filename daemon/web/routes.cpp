#include "web/routes.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <set>

#include "device/values/payload.hpp"
#include "util/embedded.hpp"
#include "util/text.hpp"
#include "web/documents.hpp"
#include "web/entry_documents.hpp"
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
    case Outcome::interlocked:
    case Outcome::superseded: return 409;
    case Outcome::busy: return 429;
    case Outcome::rejected:
    case Outcome::not_confirmed: return 502;
    case Outcome::offline:
    case Outcome::expired:
    case Outcome::not_saved: return 503;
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

/// The names that stand where the pattern has its stars, if the path fits it.
std::optional<std::vector<std::string>> match_path(std::string_view pattern, std::span<const std::string> path) {
  const auto parts = path_segments(pattern).value_or(std::vector<std::string>());
  if (path.size() < parts.size() || (path.size() > parts.size() && !pattern.ends_with("**"))) return std::nullopt;
  std::vector<std::string> names;
  for (size_t at = 0; at < path.size(); ++at) {
    const std::string& part = parts[std::min(at, parts.size() - 1)];
    if (part.starts_with('*')) {
      names.push_back(name_in_path(path[at]));
    } else if (part != path[at]) {
      return std::nullopt;
    }
  }
  return names;
}

Response no_such_module(const std::string& name) {
  return outcome_response(Outcome::unknown_module, "there is no module " + quote(name));
}

Response no_such_bus(const std::string& name) {
  return error_response(404, "unknown_bus", "there is no bus " + quote(name));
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

/// Gives the response an ETag, unless it has one.
Response unless_unchanged(Response response, const Request& request) {
  if (response.status != 200) return response;
  if (response.headers.empty()) {
    response.headers.emplace_back("ETag", fmt::format("\"{:x}\"", std::hash<std::string>()(response.body)));
  }
  // A proxy that compresses turns the tag into a weak one.
  if (request.header("if-none-match").value_or("").ends_with(response.headers.front().second)) {
    response.status = 304;
    response.body.clear();
  }
  response.headers.emplace_back("X-Clock", std::to_string(clock_ms()));
  return response;
}

}  // namespace

Routes::Routes(HttpConfig config, Console::Handlers handlers)
    : config_(std::move(config)), handlers_(std::move(handlers)) {}

/// The first that fits is taken.
std::span<const Routes::Route> Routes::table() {
  using config::EntryKind;
  static constexpr auto routes = std::to_array<Route>({
      {"GET", "/metrics", Access::read, &Routes::metrics},
      {"GET", "/healthz", Access::pages, &Routes::health},
      {"GET", "/*", Access::pages, &Routes::page},
      {"GET", "/api/gateway", Access::read, &Routes::gateway},
      {"GET", "/api/models", Access::read, &Routes::models},
      {"GET", "/api/adapters", Access::configure, &Routes::adapters},
      {"GET", "/api/glance/**", Access::read, &Routes::glance},
      {"GET", "/api/modules", Access::read, &Routes::fleet},
      {"GET", "/api/modules/*", Access::read, &Routes::module},
      {"GET", "/api/modules/*/trend", Access::read, &Routes::trend},
      {"GET", "/api/modules/*/points", Access::read, &Routes::points},
      {"GET", "/api/modules/*/raw", Access::configure, nullptr, &Routes::raw_numbers},
      {"GET", "/api/modules/*/entry", Access::configure, &Routes::entry<EntryKind::module>},
      {"GET", "/api/buses/*", Access::read, &Routes::bus},
      {"GET", "/api/buses/*/entry", Access::configure, &Routes::entry<EntryKind::bus>},
      {"POST", "/api/modules/*/set", Access::write, nullptr, &Routes::command},
      {"POST", "/api/modules/*/set/*", Access::write, nullptr, &Routes::command},
      {"PUT", "/api/modules/*", Access::configure, nullptr, &Routes::change_entry<EntryKind::module>},
      {"DELETE", "/api/modules/*", Access::configure, nullptr, &Routes::change_entry<EntryKind::module>},
      {"PUT", "/api/buses/*", Access::configure, nullptr, &Routes::change_entry<EntryKind::bus>},
      {"DELETE", "/api/buses/*", Access::configure, nullptr, &Routes::change_entry<EntryKind::bus>},
      {"POST", "/api/explore/locate", Access::read, nullptr, &Routes::explore},
      {"POST", "/api/explore/read", Access::read, nullptr, &Routes::explore},
      {"GET", "/api/explore/scan", Access::configure, nullptr, &Routes::explore},
      {"POST", "/api/explore/scan", Access::configure, nullptr, &Routes::explore},
      {"DELETE", "/api/explore/scan", Access::configure, nullptr, &Routes::explore},
  });
  return routes;
}

void Routes::answer(const Request& request, const Reply& reply) const {
  const auto path = path_segments(request.target);
  if (!path) return reply(error_response(400, "bad_request", "the address is not a path with well-formed % escapes"));
  const std::string method = request.method == "HEAD" ? "GET" : request.method;
  std::vector<std::string_view> allowed;
  Access needed_to_be_told = Access::read;
  for (const Route& route : table()) {
    auto names = match_path(route.pattern, *path);
    if (!names) continue;
    if (route.method == method) {
      const auto access = check_access(config_, request, route.needed);
      return access ? run(route, {request, std::move(*names), *access, reply}) : reply(access.error());
    }
    if (allowed.empty()) needed_to_be_told = route.needed;
    const std::string_view methods = route.method == "GET" ? "GET, HEAD" : route.method;
    if (allowed.empty() || allowed.back() != methods) allowed.push_back(methods);
  }
  if (const auto access = check_access(config_, request, needed_to_be_told); !access) return reply(access.error());
  if (allowed.empty()) return reply(no_such_route());
  const std::string methods = fmt::format("{}", fmt::join(allowed, ", "));
  Response response = error_response(405, "bad_method", "this address takes " + methods);
  response.headers.emplace_back("Allow", methods);
  reply(std::move(response));
}

void Routes::run(const Route& route, const Call& call) const {
  if (route.read != nullptr) {
    Response response = (this->*route.read)(call);
    call.reply(route.needed == Access::pages ? std::move(response)
                                             : unless_unchanged(std::move(response), call.request));
  } else if (auto refusal = refuse_if_late(call.request)) {
    call.reply(std::move(*refusal));
  } else if (waiting_.use_count() > kMaxWaitingCommands) {
    call.reply(
        outcome_response(Outcome::busy, fmt::format("{} commands over HTTP are waiting already", kMaxWaitingCommands)));
  } else {
    (this->*route.change)(call);
  }
}

Response Routes::page(const Call& call) const {
  for (const EmbeddedFile& file : console_pages()) {
    if (file.name == (call.names[0].empty() ? "index.html" : call.names[0])) {
      return {.type = type_of_page(file.name), .body = std::string(file.bytes)};
    }
  }
  return no_such_route();
}

Response Routes::health(const Call& /*call*/) const {
  const bool healthy = handlers_.healthy();
  return {.status = healthy ? 200 : 503, .type = "text/plain", .body = healthy ? "ok\n" : "a thread is stuck\n"};
}

Response Routes::metrics(const Call& /*call*/) const {
  return {.type = kMetricsType, .body = metrics_text(handlers_.overview(), handlers_.modules())};
}

Response Routes::gateway(const Call& call) const {
  return {.body = gateway_document(handlers_.overview(), call.access, !config_.token.empty())};
}

Response Routes::fleet(const Call& /*call*/) const { return {.body = fleet_document(handlers_.modules())}; }

Response Routes::glance(const Call& call) const {
  std::vector<ModulePtr> modules;
  for (const std::string& name : std::set(call.names.begin(), call.names.end())) {
    if (ModulePtr found = handlers_.module(name)) modules.push_back(std::move(found));
  }
  return {.body = glance_document(modules)};
}

Response Routes::module(const Call& call) const {
  const std::string& name = call.names[0];
  const ModulePtr found = handlers_.module(name);
  if (!found) return no_such_module(name);
  return {.body = module_document(*found, handlers_.recent_events(name), handlers_.recent_results(name))};
}

Response Routes::trend(const Call& call) const {
  if (!handlers_.module(call.names[0])) return no_such_module(call.names[0]);
  return {.body = trend_document(handlers_.trend(call.names[0]), Clock::now())};
}

Response Routes::points(const Call& call) const {
  const ModulePtr found = handlers_.module(call.names[0]);
  return found ? Response{.body = points_document(*found, *handlers_.catalog())} : no_such_module(call.names[0]);
}

Response Routes::bus(const Call& call) const {
  const Overview overview = handlers_.overview();
  for (const BusStatus& status : overview.buses) {
    if (status.name == call.names[0]) return {.body = bus_document(status, handlers_.frames(status.name))};
  }
  return no_such_bus(call.names[0]);
}

Response Routes::models(const Call& /*call*/) const { return {.body = models_document(*handlers_.catalog())}; }

Response Routes::adapters(const Call& /*call*/) const {
  return {.body = adapters_document(handlers_.overview().buses)};
}

template <config::EntryKind kind>
Response Routes::entry(const Call& call) const {
  if (const auto found = handlers_.entry(kind, call.names[0])) return entry_response(*found);
  return change_response({config::ChangeResult::Outcome::not_found, quote(call.names[0]) + " has no entry"}, kind);
}

void Routes::raw_numbers(const Call& call) const {
  const ModulePtr found = handlers_.module(call.names[0]);
  if (!found) return call.reply(no_such_module(call.names[0]));
  handlers_.raw_numbers(found, [reply = call.reply, counted = waiting_](const Console::Numbers& numbers) {
    reply({.body = raw_document(numbers), .headers = {{"X-Clock", std::to_string(clock_ms())}}});
  });
}

void Routes::command(const Call& call) const {
  handlers_.command({.module = call.names[0],
                     .point = call.names.size() > 1 ? std::optional(call.names[1]) : std::nullopt,
                     .payload = call.request.body,
                     .reply = [reply = call.reply, counted = waiting_](const Result& result) {
                       reply({.status = status_for(result.outcome), .body = result_json(result)});
                     }});
}

void Routes::explore(const Call& call) const {
  const auto request = explore_request(config_, call.request);
  if (!request) return call.reply(request.error());
  // The console takes its clock from every GET.
  handlers_.explore(*request, [reply = call.reply](Response response) {
    response.headers.emplace_back("X-Clock", std::to_string(clock_ms()));
    reply(std::move(response));
  });
}

template <config::EntryKind kind>
void Routes::change_entry(const Call& call) const {
  config::EntryChange change{
      .kind = kind, .name = call.names[0], .must_be_new = call.request.header("if-none-match") == "*"};
  if (call.request.method == "PUT") change.json = call.request.body;
  if (const auto revision = call.request.header("if-match")) change.revision = std::string(*revision);
  handlers_.change_entry(std::move(change),
                         [reply = call.reply, counted = waiting_](const config::ChangeResult& result) {
                           reply(change_response(result, kind));
                         });
}

}  // namespace io2mqtt::web

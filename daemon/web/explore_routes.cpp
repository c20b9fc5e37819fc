#include "web/explore_routes.hpp"

#include "web/access.hpp"

namespace io2mqtt::web {
namespace {

/// Raw registers may hold more than the API shows, and reading them takes the line's time. So they need the main token.
/// A gateway that has none gives them to its own machine, or its command line could not reach a port that it holds.
Expected<Access, Response> check_raw_reads(const HttpConfig& config, const Request& request) {
  if (config.token.empty()) {
    Request anonymous{.headers = request.headers};
    anonymous.headers.erase("authorization");
    if (auto local = check_access(config, anonymous, Access::read)) return local;
  }
  return check_access(config, request, Access::write);
}

}  // namespace

Expected<ExploreRequest, Response> explore_request(const HttpConfig& config, const Request& request) {
  const std::string name = path_segments(request.target).value_or(std::vector<std::string>{""}).back();
  using Action = ExploreRequest::Action;
  if (name == "scan") {
    const Action action = request.method == "POST"     ? Action::start_scan
                          : request.method == "DELETE" ? Action::stop_scan
                                                       : Action::show_scan;
    return ExploreRequest{action, request.body};
  }
  if (name == "locate") return ExploreRequest{Action::locate, request.body};
  return check_raw_reads(config, request).map([&](Access access) {
    ExploreRequest read{Action::read, request.body};
    if (access < Access::configure) {
      read.refusal_elsewhere = error_response(
          403, "forbidden",
          R"(the gateway has no module or bus there; to read elsewhere, use the main token and set "configure": true )"
          R"(under "http")");
    }
    return read;
  });
}

}  // namespace io2mqtt::web

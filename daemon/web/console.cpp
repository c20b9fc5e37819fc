#include "web/console.hpp"

#include "web/routes.hpp"
#include "web/server.hpp"

namespace io2mqtt::web {

struct Console::State {
  State(const HttpConfig& config, Handlers handlers)
      : routes(config, std::move(handlers)),
        server(config.bind, config.port,
               [this](const Request& request, const Reply& reply) { routes.answer(request, reply); }) {}

  const Routes routes;
  Server server;
};

Console::Console(const HttpConfig& config, Handlers handlers)
    : state_(std::make_unique<State>(config, std::move(handlers))) {}

Console::~Console() = default;

std::string Console::problem() const { return state_->server.problem(); }

bool Console::stalled(TimePoint now) const { return state_->server.stalled(now); }

}  // namespace io2mqtt::web

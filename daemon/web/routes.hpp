#pragma once

#include <memory>
#include <span>
#include <string>

#include "web/access.hpp"
#include "web/console.hpp"
#include "web/message.hpp"

namespace io2mqtt::web {

/// Fewer than there are connections, so that a stuck module leaves room for readers.
inline constexpr long kMaxWaitingCommands = 64;

/// Answers requests, and knows nothing of sockets.
class Routes {
 public:
  Routes(HttpConfig config, Console::Handlers handlers);

  void answer(const Request& request, const Reply& reply) const;

 private:
  using Path = std::span<const std::string>;

  Response page(const std::string& name) const;
  Response read(Path path, Access access) const;
  Response read_module(const std::string& name, bool trend) const;
  Response read_bus(const std::string& name) const;
  void command(Path path, const Request& request, const Reply& reply) const;

  HttpConfig config_;
  Console::Handlers handlers_;
  /// Each command that waits for its result holds a copy, which counts them from any thread.
  std::shared_ptr<const bool> waiting_ = std::make_shared<const bool>();
};

}  // namespace io2mqtt::web

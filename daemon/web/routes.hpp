#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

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
  /// A request that has passed the access check, with the names in its path.
  struct Call {
    const Request& request;
    std::vector<std::string> names;
    Access access;
    const Reply& reply;
  };

  struct Route {
    std::string_view method;
    /// "*" stands for a name, and a last "**" for one name or more.
    std::string_view pattern;
    Access needed;
    /// `read` returns its response, which gets an ETag unless it is a page. `change` calls `reply`, perhaps later.
    Response (Routes::*read)(const Call&) const = nullptr;
    void (Routes::*change)(const Call&) const = nullptr;
  };

  static std::span<const Route> table();
  void run(const Route& route, const Call& call) const;

  Response page(const Call& call) const;
  Response health(const Call& call) const;
  Response metrics(const Call& call) const;
  Response gateway(const Call& call) const;
  Response fleet(const Call& call) const;
  Response glance(const Call& call) const;
  Response module(const Call& call) const;
  Response trend(const Call& call) const;
  Response points(const Call& call) const;
  Response bus(const Call& call) const;
  Response models(const Call& call) const;
  Response adapters(const Call& call) const;
  template <config::EntryKind kind>
  Response entry(const Call& call) const;
  void raw_numbers(const Call& call) const;
  void command(const Call& call) const;
  void explore(const Call& call) const;
  template <config::EntryKind kind>
  void change_entry(const Call& call) const;

  HttpConfig config_;
  Console::Handlers handlers_;
  /// Each command or change that waits for its result holds a copy, which counts them from any thread.
  std::shared_ptr<const bool> waiting_ = std::make_shared<const bool>();
};

}  // namespace io2mqtt::web

#pragma once

#include <functional>
#include <memory>

#include "dial_in/caller.hpp"
#include "dial_in/refusal_list.hpp"
#include "link/links.hpp"

namespace io2mqtt::dial_in {

/// A listener with `accept: "any"` met a module that is not configured. The handler must not wait. It has the module
/// added, and then calls `done` on any thread, with the reason if it was not.
using AdmitHandler = std::function<void(ModuleSpec spec, std::function<void(Expected<void>)> done)>;

/// Hands each caller to its module's link, or turns it away. It lives on the loop.
class Admission {
 public:
  Admission(asio::io_context& context, link::Links& links, DialInRegistry& registry, RefusalList& refusals,
            AdmitHandler admit)
      : context_(context),
        links_(links),
        registry_(registry),
        refusals_(refusals),
        admit_(std::move(admit)),
        guard_(context) {}

  void decide(Caller caller);

 private:
  using CallerPtr = std::shared_ptr<Caller>;

  void admit(const CallerPtr& caller);
  /// `not_admitted` says why `accept: "any"` did not add it.
  void connect(const CallerPtr& caller, const std::string& not_admitted);
  void refuse_twin(const Caller& caller, const DialInRegistry::Match& match, const link::Call& first);
  void turn_away(const Caller& caller, const std::string& reason, bool needs_host);

  asio::io_context& context_;
  link::Links& links_;
  DialInRegistry& registry_;
  RefusalList& refusals_;
  AdmitHandler admit_;
  net::HandlerGuard guard_;
};

}  // namespace io2mqtt::dial_in

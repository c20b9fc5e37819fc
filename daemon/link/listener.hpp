#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "link/caller.hpp"
#include "link/link_threads.hpp"
#include "link/reactor.hpp"

namespace io2mqtt {

/// The ports that modules dial. Gives each caller a thread, and keeps those that are not yet identified within limits.
class Listeners {
 public:
  Listeners(Reactor& reactor, LinkThreads& threads, Directory& directory, const LinkHandlers& handlers);
  ~Listeners();

  /// A port that stays is not closed in between.
  void set(const std::vector<ListenerConfig>& configs, std::shared_ptr<Layouts> layouts);
  /// Closes every port, and drops the callers that are not yet identified.
  void stop();
  /// From any thread.
  std::vector<std::string> problems() const;

 private:
  struct State;
  Reactor& reactor_;
  std::shared_ptr<State> state_;
};

}  // namespace io2mqtt

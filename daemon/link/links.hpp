#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "link/listener.hpp"

namespace io2mqtt {

/// Every link of the gateway. Modules with the same route share one.
class Links {
 public:
  Links(Reactor& reactor, LinkHandlers handlers);

  // From any thread.
  /// A module on a bus needs open_bus() first. Its link is started by tidy().
  void add(const ModulePtr& module, const std::shared_ptr<Layouts>& layouts);
  void submit(Job job);
  void refresh(const ModulePtr& module);
  bool stalled(TimePoint now) const;
  std::vector<std::string> problems() const { return listeners_.problems(); }
  std::vector<Refusal> refusals() const { return directory_.refusals(); }

  // From the main thread.
  /// Returns when their links have let go of them. The links stay connected until tidy().
  void remove(const std::vector<ModulePtr>& modules);
  /// Starts the links that have no thread yet, and closes the network links that have no module any more.
  void tidy();
  void open_bus(const std::string& name, std::shared_ptr<Wire> wire);
  /// Returns when the port is closed.
  void close_bus(const std::string& name);
  /// Also hangs up on callers that the new listeners would not let in.
  void set_listeners(const std::vector<ListenerConfig>& configs, std::shared_ptr<Layouts> layouts);
  /// False if some thread is still busy at the deadline: then this object must not be destroyed.
  bool stop(TimePoint deadline);

 private:
  struct Line {
    std::shared_ptr<Link> link;
    std::shared_ptr<Wire> bus;
    bool started = false;
  };

  Line& line_for(const Route& route);
  std::shared_ptr<Link> find(const Route& route) const;
  std::vector<std::shared_ptr<Link>> all() const;

  LinkHandlers handlers_;
  LinkThreads threads_;
  Directory directory_;
  Listeners listeners_;
  mutable std::mutex mutex_;
  std::map<Route, Line> lines_;
  unsigned links_made_ = 0;
  bool stopping_ = false;
};

}  // namespace io2mqtt

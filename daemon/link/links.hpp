#pragma once

#include <atomic>
#include <future>
#include <map>
#include <memory>
#include <vector>

#include "link/network_link.hpp"
#include "net/event_loop.hpp"

namespace io2mqtt::serial {
struct BusState;
}

namespace io2mqtt::link {

struct BusChanges {
  std::vector<std::string> closing;
  std::vector<std::shared_ptr<serial::BusState>> opening;
};

/// Every link of the gateway. Modules with the same route share one.
class Links {
 public:
  Links(net::EventLoop& loop, LinkHandlers handlers);
  /// Only after a stop() that worked.
  ~Links();

  // From any thread. None waits.
  /// Runs the work on the thread of the route's link. If there is none, `otherwise` runs instead.
  void with_scheduler(const Route& route, std::function<void(polling::PollScheduler&)> work,
                      std::function<void()> otherwise = nullptr);
  void submit(polling::QueuedCommand command);
  void forward(polling::ForwardedRequest request);
  void refresh(const ModulePtr& module);
  // For the module's rules, as PollScheduler has them.
  void note_source(const ModulePtr& module);
  void note_edge(const ModulePtr& module, const std::string& source, const Event& event);
  /// A session with the broker has begun, or it or a try to connect has ended. Failsafes rest on that.
  void note_broker(bool is_connected);
  bool stalled() const { return stalled_; }
  /// Empty unless the limit of open files is too low.
  std::string problem() const;

  // From the main thread. None waits for a link.
  /// The future is ready once all have left their links, which stay open until the next change().
  std::future<void> remove(const std::vector<ModulePtr>& modules);
  /// A module that joins begins only when the one of its name has left, so that neither saves over the other. A network
  /// link is closed when it has no module any more. The modules of a bus that closes must have been removed.
  void change(const BusChanges& buses, std::vector<polling::Member> joining);
  /// The modules that stay are recognised by these profiles from now on.
  void set_layouts(const std::shared_ptr<Layouts>& layouts);
  /// False if some link is still busy at the deadline. Then this object must not be destroyed.
  bool stop(TimePoint deadline);

  // On the loop.
  /// Null if no module has this route. During a stop, a link is there for as long as it tries its last OFFs.
  NetworkLink* find(const DialIn& route);
  void hang_up_if(const std::function<bool(const Call&)>& unwanted);

 private:
  struct Entry {
    std::unique_ptr<Link> link;
    size_t members = 0;
  };

  Entry& entry_for(const Route& route);
  void leave(const ModulePtr& module, std::shared_ptr<void> held);
  void join(polling::Member member);
  void note_left(const std::string& name);
  void open_bus(const std::shared_ptr<serial::BusState>& bus);
  void retire(std::map<Route, Entry>::iterator entry);
  void note_stopped();
  void watch();

  net::EventLoop& loop_;
  LinkHandlers handlers_;
  std::atomic<bool> stalled_ = false;
  std::atomic<size_t> network_links_ = 0;

  // The loop's.
  std::map<Route, Entry> entries_;
  std::map<Link*, std::unique_ptr<Link>> retiring_;
  std::map<std::string, unsigned> leaving_;         ///< By name: how many modules have yet to let go.
  std::map<std::string, polling::Member> waiting_;  ///< Their successors.
  std::vector<Route> emptied_;                      ///< Since the last change().
  relay::BrokerState broker_;
  std::unique_ptr<net::Timer> watch_timer_;
  unsigned links_made_ = 0;
  TimePoint last_start_;
  std::shared_ptr<std::promise<void>> all_stopped_;
};

}  // namespace io2mqtt::link

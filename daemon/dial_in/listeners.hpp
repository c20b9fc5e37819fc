#pragma once

#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "dial_in/admission.hpp"
#include "net/acceptor.hpp"

namespace io2mqtt::dial_in {

/// The ports that modules dial. It keeps the callers that are not yet identified within limits.
class Listeners {
 public:
  Listeners(net::EventLoop& loop, link::Links& links, AdmitHandler admit);
  /// Only after stop(), and a stop of the links that worked.
  ~Listeners();

  // From the main thread.
  /// A port that stays is not closed in between. Calls that the new listeners would not let in are ended.
  void set(const std::vector<ListenerConfig>& configs, DialInRegistry registry, std::shared_ptr<Layouts> layouts);
  /// For a module that has been admitted.
  void add(const ModuleSpec& spec);
  /// Closes every port, and drops the callers that are not yet identified. It does not wait.
  void stop();

  // From any thread.
  std::vector<std::string> problems() const;
  std::vector<Refusal> refusals() const { return refusals_.all(); }

 private:
  struct Port {
    std::shared_ptr<const ListenerConfig> config;
    std::unique_ptr<net::Acceptor> acceptor;
  };
  struct Waiting {
    Fd socket;
    link::Call call;
  };
  using Callers = std::list<std::unique_ptr<UnidentifiedCaller>>;

  void set_ports(const std::vector<ListenerConfig>& configs);
  void note_trouble(const std::string& address, const std::string& trouble);
  void accept(const Port& port, Fd socket, const IpAddress& peer);
  void identify(Waiting next);
  void drop_oldest();
  bool has_room() const;
  void go_on_when_room();

  net::EventLoop& loop_;
  link::Links& links_;
  RefusalList refusals_;

  // The loop's.
  DialInRegistry registry_;
  std::shared_ptr<Layouts> layouts_;
  Admission admission_;
  std::map<std::string, Port> ports_;
  std::list<Waiting> waiting_;  ///< For a place among the callers.
  Callers callers_;             ///< Oldest first.
  Callers dropped_;             ///< Until their fibers have ended.
  std::unique_ptr<net::Timer> room_timer_;

  mutable std::mutex mutex_;
  std::map<std::string, std::string> troubles_;
};

}  // namespace io2mqtt::dial_in

#pragma once

#include <functional>
#include <future>
#include <list>
#include <memory>
#include <mutex>
#include <stop_token>

#include "explore/scan.hpp"
#include "link/links.hpp"
#include "service/fleet.hpp"
#include "web/explore_routes.hpp"

namespace io2mqtt::service {

/// Reads registers and scans for the console and the command line. Each request has a thread for as long as it takes,
/// so nothing that it waits for holds the gateway up.
class Explorer {
 public:
  Explorer(const Fleet& fleet, link::Links& links) : fleet_(fleet), links_(links) {}
  ~Explorer() { begin_stop(); }

  // From the main thread.
  void set_config(const Config& config);
  void begin_stop();
  /// False if a request is still busy at the deadline. Then this object must not be destroyed.
  bool stopped_by(TimePoint deadline);

  /// From the console's thread. It does not wait.
  void answer(const web::ExploreRequest& request, const web::Reply& reply);

 private:
  class ScanRecord;

  /// A query, with what the gateway has at its place.
  struct Place {
    std::shared_ptr<explore::HostAddresses> hosts = std::make_shared<explore::HostAddresses>();
    explore::Site site;
    explore::Query query;
    explore::Holding holding;
    explore::ModulesAtPlace modules;
    std::optional<Route> route;
  };

  bool start_thread(std::function<void()> work);
  explore::Site site_now(std::shared_ptr<explore::HostAddresses> hosts) const;
  Expected<Place> locate(const explore::Query& query) const;
  Expected<void> with_reader(const Place& place, const std::stop_token& stop,
                             const std::function<void(const explore::ReadCells&)>& work) const;
  web::Response read(const Place& place, const web::ExploreRequest& request) const;
  void scan(const Place& place, const web::Reply& reply);
  void show_scan(bool stop, const web::Reply& reply);

  const Fleet& fleet_;
  link::Links& links_;
  std::stop_source stop_;

  mutable std::mutex mutex_;
  std::vector<BusConfig> buses_;
  std::shared_ptr<const Catalog> catalog_;
  std::shared_ptr<ScanRecord> scan_;  ///< The last one.
  std::string scanned_device_;        ///< The port that it has opened for itself, if any.
  std::list<std::shared_future<void>> threads_;
};

}  // namespace io2mqtt::service

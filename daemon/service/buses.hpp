#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>

#include "bridge/bus.hpp"
#include "link/links.hpp"
#include "mqtt/client/publisher.hpp"

namespace io2mqtt::service {

/// The serial buses by name, each joined to its link and its topics.
class Buses {
 public:
  /// `changed` is called, on any thread, when publish() has news.
  Buses(net::EventLoop& loop, mqtt::client::Publisher& publisher, std::function<void()> changed)
      : loop_(loop), publisher_(publisher), changed_(std::move(changed)) {}

  // From the main thread.
  /// Whether the bus's port would stay open under the new configuration.
  bool stays(const std::string& name, const std::vector<BusConfig>& configs) const;
  /// Opens and closes the bridges, and returns what the links are to do about the ports.
  link::BusChanges set(const std::vector<BusConfig>& configs);
  void publish() const;

  // From any thread.
  void transmit(const std::string& name, const std::string& bytes);
  std::vector<BusStatus> statuses() const;
  std::vector<BusFrame> frames(const std::string& name) const;

 private:
  struct Entry {
    PortConfig port;
    std::unique_ptr<bridge::Bus> bus;
  };

  net::EventLoop& loop_;
  mqtt::client::Publisher& publisher_;
  std::function<void()> changed_;
  mutable std::mutex mutex_;  ///< Only the main thread changes the map, so it reads it without.
  std::map<std::string, Entry> entries_;
};

}  // namespace io2mqtt::service

#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "bridge/bridge.hpp"
#include "net/event_loop.hpp"
#include "serial/bus_state.hpp"

namespace io2mqtt::bridge {

/// A serial port and its bridges. The port is driven by the link that is given shared(), with or without modules.
class Bus {
 public:
  struct Handlers {
    /// Bytes for `bus/NAME/rx`.
    std::function<void(std::string)> received;
    /// The port opened or closed, or a client came or went. Called on any thread.
    std::function<void()> changed;
  };

  Bus(net::EventLoop& loop, const BusConfig& config, Handlers handlers);
  /// Closes the bridges. The link may outlive it, and then calls no handler.
  ~Bus();

  std::shared_ptr<serial::BusState> shared() const { return shared_; }
  /// For a reload: bridges that did not change keep their clients.
  void set_bridges(const std::vector<BridgeConfig>& wanted);

  // From any thread.
  /// Bytes from `bus/NAME/tx`. Dropped unless a bridge has the mode mqtt.
  void transmit(const std::string& bytes);
  BusStatus status() const { return shared_->monitor.status(); }
  /// The latest, oldest first.
  std::vector<BusFrame> frames() const { return shared_->monitor.frames(); }

 private:
  using Bridges = std::vector<std::unique_ptr<Bridge>>;

  std::unique_ptr<Bridge> make_bridge(const BridgeConfig& config);
  void show_bridges();

  net::EventLoop& loop_;
  std::function<void(std::string)> received_;
  std::shared_ptr<serial::BusState> shared_;
  Bridges bridges_;  ///< Only the loop uses them.
};

}  // namespace io2mqtt::bridge

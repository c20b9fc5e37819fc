#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "device/overview.hpp"
#include "net/event_loop.hpp"
#include "serial/bus_state.hpp"

namespace io2mqtt::bridge {

/// A serial port and its bridges. The port is driven by the link that is given shared(), with or without modules.
class Bus {
 public:
  struct Handlers {
    /// Bytes for `bus/NAME/rx`. Called on any thread, as is `changed`.
    std::function<void(std::string)> received;
    /// The port opened or closed, or a client came or went.
    std::function<void()> changed;
  };

  Bus(net::EventLoop& loop, const BusConfig& config, Handlers handlers);
  /// Closes the bridges. The link may outlive it, and then calls no handler.
  ~Bus();

  std::shared_ptr<serial::BusState> shared() const;
  /// For a reload: bridges that did not change keep their clients.
  void set_bridges(const std::vector<BridgeConfig>& bridges);

  // From any thread.
  /// Bytes from `bus/NAME/tx`. Dropped unless a bridge has the mode mqtt.
  void transmit(const std::string& bytes);
  BusStatus status() const;
  /// The latest, oldest first.
  std::vector<BusFrame> frames() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace io2mqtt::bridge

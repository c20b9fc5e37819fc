#pragma once

#include "mqtt/client/endpoint.hpp"
#include "util/fd.hpp"

namespace io2mqtt::mqtt::client {

/// Our own descriptor for the socket that Paho opened and offers no way to reach. Without one, the calls do nothing.
class PahoSocket {
 public:
  PahoSocket() = default;
  /// Finds it among the process's descriptors by its peer, and sets TCP_NODELAY. Paho never does, and with mixed QoS
  /// messages then wait for up to 40 ms.
  explicit PahoSocket(const Endpoint& peer);

  /// Sends the TCP acknowledgement that the kernel would delay. A broker without TCP_NODELAY, as Mosquitto is by
  /// default, holds the next command back until it has that.
  void acknowledge_now() const;

  /// Ends the connection so that nothing more is written: Paho would send DISCONNECT, which cancels the will.
  void abort() const;

 private:
  Fd fd_;
};

}  // namespace io2mqtt::mqtt::client

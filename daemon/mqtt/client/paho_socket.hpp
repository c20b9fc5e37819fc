#pragma once

#include <cstdint>

#include "util/fd.hpp"

namespace io2mqtt::mqtt::client {

/// TCP's counts for one connection.
struct SentBytes {
  uint64_t acknowledged = 0;
  uint64_t waiting = 0;  ///< Written, and not acknowledged yet.
};

/// Our own descriptor for the socket that Paho opened and offers no way to reach. Without one, the calls do nothing.
///
/// Paho names the socket in its trace line for the CONNACK. So the trace is on while it connects, and off afterwards,
/// which also saves the line that Paho would otherwise format for every packet.
class PahoSocket {
 public:
  /// To be called before Paho connects.
  static void watch_for_connack();
  /// To be called in Paho's callback for a successful connect, during which it cannot close the socket. This sets
  /// TCP_NODELAY: Paho never does, and with mixed QoS messages then wait for up to 40 ms.
  static PahoSocket of_last_connack();

  explicit operator bool() const { return static_cast<bool>(fd_); }

  /// Sends the TCP acknowledgement that the kernel would delay. A broker without TCP_NODELAY, as Mosquitto is by
  /// default, holds the next command back until it has that.
  void acknowledge_now() const;

  SentBytes sent() const;

  /// Ends the connection so that nothing more is written: Paho would send DISCONNECT, which cancels the will.
  void abort() const;

 private:
  Fd fd_;
};

}  // namespace io2mqtt::mqtt::client

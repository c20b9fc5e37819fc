#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "modbus/client.hpp"
#include "serial/bus_state.hpp"
#include "serial/line_lease.hpp"
#include "serial/serial_transport.hpp"
#include "util/fd.hpp"

namespace io2mqtt::serial {

/// A serial line that a link's modules share with the bridges' clients. It gives those their turns. Only the port's
/// thread calls it, but for wake().
class SharedLine {
 public:
  struct Handlers {
    /// wake() was called, or the transport's alarm is due. It also runs in the middle of a request.
    std::function<void()> woken;
    /// How a polled module with this unit id is talked to, which then holds for clients too.
    std::function<std::optional<modbus::Target>(uint8_t unit_id)> target_of;
    /// Whether the link has modules, which need the line too.
    std::function<bool()> is_polled;
  };

  SharedLine(std::shared_ptr<BusState> bus, Handlers handlers);
  ~SharedLine() { queue_.set_listener(nullptr); }

  modbus::Client& client() { return modbus_; }
  SerialTransport& transport() { return transport_; }
  const SerialTransport& transport() const { return transport_; }

  /// Gives one client a turn of bounded length, also while the port is closed. False if none wanted it.
  bool serve_clients();
  /// Listens until the time, until wake(), until a client wants a turn, or until the port closes.
  void wait_until(TimePoint time);
  /// From any thread.
  void wake();

 private:
  void forward(ClientId client, const ClientJob& request);
  void adjust_line(ClientId client, const ClientJob& job);
  /// Does the holder's next job, or ends the lease. Returns when to call again.
  TimePoint advance_lease(bool contended);
  void send_leased(ClientJob job);
  void finish_lease();
  /// Hands out what arrives, once, waiting until `time` at most.
  void listen(TimePoint time);
  void take_late_reply(std::string_view bytes);
  /// What the line listens at between turns, and the status shows: a virtual COM port's settings, or the bus's.
  LineControl resting_control();
  /// What the client has set; otherwise the bus's settings, and the modem lines as they are.
  LineControl control_for(ClientId client);
  /// Returns when to call again.
  TimePoint report_modem_lines();

  std::shared_ptr<BusState> bus_;
  BridgeQueue& queue_;
  Handlers handlers_;
  Fd bell_;  ///< An eventfd that ends a wait of the port's thread.
  SerialPort port_;
  SerialTransport transport_;
  modbus::Client modbus_;

  std::optional<LineLease> lease_;
  ClientId last_asker_ = 0;  ///< The transparent client that made the last request, or 0 for the gateway.
  TimePoint next_modem_look_;
  std::atomic<bool> woken_ = false;
  bool handled_wake_ = false;
};

}  // namespace io2mqtt::serial

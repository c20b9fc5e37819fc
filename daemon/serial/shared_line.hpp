#pragma once

#include <atomic>
#include <memory>
#include <mutex>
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
  };

  SharedLine(std::shared_ptr<BusState> bus, Handlers handlers);
  ~SharedLine();

  modbus::Client& client() { return modbus_; }
  SerialTransport& transport() { return transport_; }
  const SerialTransport& transport() const { return transport_; }

  /// Gives one client a turn of bounded length, also while the port is closed. False if none wanted it.
  /// `polled`: the link has modules, which need the line too.
  bool serve_clients(bool polled);
  /// Listens until the time, until wake(), until a client wants a turn, or until the port closes.
  void wait_until(TimePoint time);
  /// From any thread.
  void wake();
  void close();

 private:
  void serve(ClientId client, ClientJob job);
  std::string forward(ClientId client, const ClientJob& request);
  void adjust_line(ClientId client, const ClientJob& job);
  void begin_lease(ClientId client, ClientJob job);
  bool needs_gap(const ClientJob& job) const;
  void take_lease(ClientId client);
  void send_leased(ClientJob job);
  /// Sends the holder's next bytes, or ends the lease. Returns when to call again.
  TimePoint advance_lease(bool contended);
  void finish_lease();
  /// On the loop: sends the client's bytes if the port's thread is asleep and they need not wait, which saves them a
  /// change of threads. True if that thread may sleep on.
  bool send_from_loop(ClientId client);
  void ring();
  /// Hands out what arrives, once, waiting until `time` at most.
  void listen(TimePoint time, std::unique_lock<std::mutex>* lock = nullptr);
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
  LineSettings shown_;

  std::optional<LineLease> lease_;
  ClientId holder_ = 0;
  TimePoint next_modem_look_;

  std::atomic<bool> woken_ = false;
  bool handled_wake_ = false;
  std::mutex asleep_mutex_;  ///< Whoever holds it while `asleep_` is set may act for the port's thread.
  bool asleep_ = false;
};

}  // namespace io2mqtt::serial

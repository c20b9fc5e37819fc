#pragma once

#include <atomic>
#include <bitset>
#include <memory>
#include <mutex>
#include <optional>

#include "link/serial/guests.hpp"
#include "link/serial/hold.hpp"
#include "link/serial/monitor.hpp"
#include "link/serial/relay.hpp"
#include "link/serial/transactor.hpp"
#include "link/wire.hpp"

namespace io2mqtt {

/// A serial line, shared by a link's modules and the bridges' clients, who are its guests.
class SerialWire final : public Wire {
 public:
  /// `changed` is the monitor's.
  SerialWire(const std::string& bus, const PortConfig& config, std::function<void()> changed);

  // For any thread.
  Guests& guests() { return guests_; }
  BusMonitor& monitor() { return monitor_; }

  Expected<void> open() override;
  bool is_open() const override { return port_.is_open(); }
  void close() override;
  WireResult read(Target target, Block block, std::span<uint16_t> words) override;
  WireResult write(Target target, Block block, std::span<const uint16_t> words, TimePoint deadline) override;
  void note_all_silent() override { transactor_.cure_deafness(); }
  Framing framing() const override { return Framing::rtu; }
  bool serve_guests(bool polled) override;
  void wait_until(TimePoint time) override;
  void wake() override;

 private:
  /// Clears the line for a Modbus request. False if it cannot be had.
  bool claim(uint8_t unit);
  /// A request that is not sent by `deadline` fails with `if_busy`.
  WireResult call_module(Target target, TimePoint deadline, WireError if_busy, const MasterRelay::Call& call);

  void serve(GuestId guest, GuestJob job);
  std::string forward(GuestId guest, const GuestJob& request);
  void adjust_line(GuestId guest, const GuestJob& job);

  void begin_hold(GuestId guest, GuestJob job);
  bool needs_gap(const GuestJob& job) const;
  void take_hold(GuestId guest);
  void send_held(GuestJob job);
  /// Sends the holder's next bytes, or ends the hold. Returns when to call again.
  TimePoint advance_hold(bool contended);
  void finish_hold();
  /// On the guest's thread: sends its bytes if the link's thread is asleep and they need not wait, which spares them a
  /// change of threads. True if that thread may sleep on.
  bool send_from_here(GuestId guest);

  /// Hands out what arrives, once, waiting until `time` at most.
  void listen(TimePoint time, std::unique_lock<std::mutex>* lock = nullptr);
  /// What the line listens at between turns, and the status shows: a virtual COM port's settings, or the bus's.
  LineControl resting_control();
  /// What the guest has set; otherwise the bus's settings, and the modem lines as they are.
  LineControl control_for(GuestId guest);
  void use(const LineControl& control);
  /// Returns when to call again.
  TimePoint report_modem_lines();

  Guests guests_;
  BusMonitor monitor_;
  SerialPort port_;
  Transactor transactor_;
  LineSettings shown_;
  std::unique_ptr<MasterRelay> relay_;
  std::bitset<256> unanswered_;  ///< Modules whose last request timed out.
  std::optional<Hold> hold_;
  GuestId holder_ = 0;
  TimePoint next_modem_look_;
  std::atomic<bool> woken_ = false;
  std::mutex asleep_mutex_;  ///< Whoever holds it while `asleep_` is set may act for the link's thread.
  bool asleep_ = false;
};

}  // namespace io2mqtt

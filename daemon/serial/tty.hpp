#pragma once

#include <poll.h>

#include <span>
#include <string>

#include "serial/line.hpp"
#include "util/expected.hpp"
#include "util/fd.hpp"

namespace io2mqtt::serial {

/// An open serial device: raw, non-blocking, and ours alone.
class Tty {
 public:
  /// Or says why not, with the fix.
  static Expected<Tty> open(const std::string& path, const LineSettings& line);

  Tty(Tty&& other) noexcept = default;
  /// Drops what is not yet sent.
  ~Tty();

  int descriptor() const { return fd_.get(); }

  /// False if the driver cannot do it; the line is then in whatever state the driver chose.
  bool set_line(const LineSettings& line);
  /// False if another program has changed the line since set_line().
  bool keeps_line() const;
  /// Lets the driver switch the transceiver's direction. False if it cannot.
  bool use_kernel_rs485();

  // These do nothing on a port that lacks the means.
  void set_modem_lines(bool dtr, bool rts);
  void set_break(bool on);
  ModemLines modem_lines() const;

  /// Bytes that the driver has not yet handed to the hardware.
  size_t unsent() const;
  void drop_unsent();

 private:
  explicit Tty(Fd fd);
  bool is_pseudo_terminal() const;

  Fd fd_;
  std::string mode_;  ///< The bytes of the settings as the driver took them, if it can tell.
};

/// Waits until one of the descriptors is ready, or until the time. It is the only wait of a port's thread.
void await_descriptors(std::span<pollfd> watched, TimePoint until);

}  // namespace io2mqtt::serial

#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "device/module_spec.hpp"
#include "device/read_plan.hpp"
#include "util/expected.hpp"
#include "util/time.hpp"

namespace io2mqtt {

/// Why a request failed, named by what follows from it.
struct WireError {
  enum class Kind : uint8_t {
    unsent,     ///< Nothing left the gateway, and the wire is now closed: safe to try again.
    closed,     ///< The wire closed after the request may have left.
    timeout,    ///< No reply.
    garbled,    ///< A reply that is not the answer.
    exception,  ///< The device refused.
  };

  Kind kind = Kind::timeout;
  int code = 0;  ///< The Modbus exception; otherwise an errno value or 0.

  std::string text() const;
};

using WireResult = Expected<void, WireError>;

/// Whom a request is for, and how long the reply may take to begin.
struct Target {
  uint8_t unit_id = 1;
  Millis timeout{1000};
};

/// What a link talks through: a socket or a serial port. Only the link's thread calls it, but for wake().
/// After any failure the wire makes sure by itself that a late reply is not taken for a later request's.
class Wire {
 public:
  virtual ~Wire() = default;

  /// Or says why not, with the fix.
  virtual Expected<void> open() = 0;
  virtual bool is_open() const = 0;
  /// Drops whatever is not yet sent.
  virtual void close() = 0;

  /// One word for each register or bit.
  virtual WireResult read(Target target, Block block, std::span<uint16_t> words) = 0;
  /// Sends it once at most, and not at all after `deadline` (then the error is unsent, with ETIME, and the wire stays).
  virtual WireResult write(Target target, Block block, std::span<const uint16_t> words, TimePoint deadline) = 0;

  /// No unit of the link answers any more. The wire closes if that may help.
  virtual void note_all_silent() = 0;
  virtual Framing framing() const = 0;

  /// Gives the line's other users, the bridges' clients, one turn of bounded length. False if none wanted it.
  /// Called while the wire is closed, too. `polled`: the link has modules, which also need the line.
  virtual bool serve_guests(bool /*polled*/) { return false; }
  /// Sleeps until the time, until wake(), until a guest wants a turn, or until the wire closes.
  virtual void wait_until(TimePoint time) = 0;
  /// From any thread. If the link is not waiting, its next wait returns at once.
  virtual void wake() = 0;
};

}  // namespace io2mqtt

#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "device/profile/module_spec.hpp"
#include "modbus/error.hpp"
#include "util/time.hpp"

namespace io2mqtt::modbus {

/// Whom a request is for, and how to talk to it.
struct Target {
  uint8_t unit_id = 1;
  Framing framing = Framing::tcp;
  Millis timeout{1000};  ///< How long the reply may take to begin, and to pause.
  Millis gap{0};         ///< The silence that the unit needs before a request.
  bool check_transaction_id = true;
  // On a serial line, the unit's own settings.
  std::optional<uint32_t> baud;
  std::optional<Parity> parity;
  std::optional<uint8_t> stop_bits;

  bool is_numbered() const { return framing == Framing::tcp && check_transaction_id; }
};

/// How long things take on a transport.
struct WireTimes {
  Duration character{};   ///< 0 where it is not known.
  Duration pause = 50ms;  ///< The silence that ends a burst of bytes.
  Duration frame = 2s;    ///< The longest frame.
};

/// How a request ended, for a transport that counts or acts on that.
enum class RequestEnd : uint8_t { answered, broadcast, silence, bad_reply, own_echo };

/// Moves bytes, sleeps and tells the time: a socket, a serial line, or a simulation of either. Its functions wait, and
/// only one runs at a time. Once its link is stopping, every wait ends at once and it stays closed.
class Transport {
 public:
  virtual ~Transport() = default;

  virtual TimePoint now() const = 0;
  virtual void sleep_until(TimePoint time) = 0;

  /// Or says why not, with the fix.
  virtual Expected<void> open(Millis timeout) = 0;
  virtual bool is_open() const = 0;
  /// Drops whatever is not yet sent.
  virtual void close() = 0;
  /// Whether it was the other side that ended the last connection.
  virtual bool closed_by_peer() const { return false; }
  /// The errno value that it closed with, or 0.
  virtual int close_reason() const { return 0; }

  /// Takes a line that others use too, and sets it up for the unit.
  virtual void claim(const Target& /*target*/) {}
  virtual WireTimes times() const { return {}; }
  /// How long a character to or from the unit takes, or 0 where that is not known.
  virtual Duration character_time(const Target& /*target*/) const { return 0s; }
  /// When the line will have been silent for long enough to begin a frame.
  virtual TimePoint free_at() const { return TimePoint::min(); }

  /// Returns when the last byte will have left. A frame that `writes` is sent with no wait, and is not put behind bytes
  /// that are stuck, since it would then arrive at a time that nobody chose.
  virtual OrError<TimePoint> send(std::string_view frame, bool writes) = 0;
  /// Some bytes, which stay valid until it next receives or waits. It may return none before `until`. It
  /// looks for bytes even when that time has passed.
  virtual std::string_view receive(TimePoint until) = 0;
  virtual void end_request(RequestEnd end, bool wrote) = 0;

  /// Bytes that answer no request.
  virtual void pass_on(std::string_view /*bytes*/) {}
  /// Bytes of a reply whose request was given up.
  virtual void hold_back(std::string_view /*bytes*/) {}
  /// A reply was late, or the line never fell silent.
  virtual void count_bad_frame() {}
  /// No unit answers any more. It closes if that may help.
  virtual void recover_from_silence() = 0;
  /// What else than the unit itself is known to spoil its replies, with the fix, or nothing.
  virtual std::string known_disturbance() { return {}; }
};

}  // namespace io2mqtt::modbus
